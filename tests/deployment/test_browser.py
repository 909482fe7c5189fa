import os
import shutil

import pytest
from helpers import LOANS, loan_frame

from fairot_spark import audit

pytestmark = pytest.mark.browser
HOSTILE = "<script>alert(1)</script>"


@pytest.mark.parametrize("segments", [None, 50])
def test_the_report_draws_offline_and_shows_text_as_text(spark, tmp_path, segments):
    from playwright.sync_api import sync_playwright

    data = loan_frame(40_000).replace({"Black": HOSTILE}).assign(store=lambda d: d.id % 50)
    for run_id in ("first", "second"):
        audit(
            data,
            LOANS
            | {"segment": segments and "store", "sweep": [0.4, 0.8], "output": tmp_path, "run_id": run_id},
        )
    address = (tmp_path / "reports" / "second.html").as_uri()
    installed = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=os.environ.get("CHROMIUM", installed))
        page, requests, troubles = browser.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        for event in ("dialog", "console", "pageerror"):
            page.on(event, lambda item: troubles.append(item))
        page.goto(address)
        assert (requests, troubles, page.locator("script").count()) == ([address], [], 0)
        assert HOSTILE in page.locator("body").inner_text()
        assert page.locator("svg text", has_text="<script>").count() > 0
        drawn = page.locator("svg").evaluate_all(
            "all => all.map(s => [s.getBBox().height, s.querySelectorAll('rect, circle, path, "
            "polyline').length])"
        )
        assert page.locator(".figures").count() == 6
        assert all(height > 20 and shapes > 0 for height, shapes in drawn)
        for width in (1280, 390):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.pdf().startswith(b"%PDF")
