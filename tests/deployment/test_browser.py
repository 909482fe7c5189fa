import os
import shutil

import pytest
from helpers import LOANS, ROOT, loan_frame

from fairot_spark import audit

pytestmark = pytest.mark.browser
HOSTILE = "<script>alert(1)</script>"


def chromium(playwright):
    installed = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    return playwright.chromium.launch(executable_path=os.environ.get("CHROMIUM", installed))


@pytest.mark.parametrize("segments", [None, 50])
def test_the_report_draws_offline_and_shows_text_as_text(tmp_path, segments):
    from playwright.sync_api import sync_playwright

    data = loan_frame(40_000).replace({"Black": HOSTILE}).assign(store=lambda d: d.id % 50)
    for run_id in ("first", "second"):
        audit(
            data,
            LOANS
            | {"segment": segments and "store", "sweep": [0.4, 0.8], "output": tmp_path, "run_id": run_id},
        )
    address = (tmp_path / "reports" / "second.html").as_uri()
    with sync_playwright() as playwright:
        browser = chromium(playwright)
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
        assert page.locator(".figures").count() >= 5
        assert all(height > 20 and shapes > 0 for height, shapes in drawn)
        for width in (1280, 390):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.pdf().startswith(b"%PDF")


def test_the_first_page_is_one_printed_page_with_every_feature_on():
    from playwright.sync_api import sync_playwright

    keys = {
        "amounts": "interest=low",
        "levels": "tier=standard,preferred,prime",
        "stages": ["approved", "funded"],
    }
    keys |= {"model": str(ROOT / "conf/models/linear.json"), "label": "repaid", "search": True, "plan": True}
    keys |= {"challengers": ["score_without_neighborhood", "score_more_neighborhood"], "segment": "region"}
    data = loan_frame(20_000).assign(ancestry=lambda d: d.ethnicity + d.housing)
    report = audit(data, keys, groups=["ethnicity", "sex", "ancestry"], id="id").report()
    with sync_playwright() as playwright:
        page = chromium(playwright).new_page()
        page.set_content(report)
        page.add_style_tag(content=".verdict ~ * { display: none }")
        assert "more findings follow" in report and page.pdf(format="Letter").count(b"/Type /Page\n") == 1
