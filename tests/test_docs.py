"""Generated pages are current, the guides show what their commands print, and links lead somewhere."""

import re

import guides
import pytest
import reference
from helpers import ROOT


def test_the_references_are_current():
    for path, text in reference.pages().items():
        assert path.read_text(encoding="utf-8") == text, "Run python scripts/reference.py."


@pytest.mark.parametrize("page", guides.PAGES, ids=lambda page: page.name)
def test_a_guide_shows_what_its_commands_print(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "```console" in page.read_text(encoding="utf-8")
    assert page.read_text(encoding="utf-8") == guides.with_output(page), "Run python scripts/guides.py."


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for path, anchor in re.findall(
            r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
        ):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert not broken
