import html
import re

import pandas as pd
import pytest
from helpers import LOANS, assert_same_tables, loan_frame
from markdown_it import MarkdownIt
from scipy import stats

from fairot_spark import InputError, audit

COUNTS = {"groups": "race", "selected": "hired", "applicants": "applied"}
HIRES = pd.DataFrame(
    [("White", 500, 1000), ("Asian", 180, 300), ("Black", 120, 400), ("Pacific", 18, 20), (None, 10, 30)],
    columns=["race", "hired", "applied"],
)


def row_of(page, name):
    row = re.search(f"<tr><td>{name}</td>(.*?)</tr>", page, re.DOTALL)[1]
    return [html.unescape(cell) for cell in re.findall("<td.*?>(.*?)</td>", row)]


def test_only_a_fields_own_form_cites_its_law():
    result = audit(HIRES, COUNTS)
    laws = {"lending": "Regulation B", "employment": "29 CFR 1607", "ll144": "Local Law 144"}
    for form in ("plain", *laws):
        page = result.report(form=form)
        assert [name for name, law in laws.items() if law in page] == [form][: form != "plain"]
    assert "CFR" not in result.report() and "were approved" in repr(audit(HIRES, COUNTS, form="lending"))


def test_the_tables_are_the_same_under_every_form():
    plain, published = (audit(loan_frame(), LOANS, form=form) for form in ("plain", "ll144"))
    assert_same_tables(plain, published)
    assert plain.runs.config_hash[0] == published.runs.config_hash[0]


def test_a_fields_tables_are_against_the_named_reference():
    result = audit(HIRES, COUNTS, groups="race=White")
    fisher = stats.fisher_exact([[180, 120], [500, 500]]).pvalue
    deviations = stats.chi2_contingency([[180, 120], [500, 500]], correction=False).statistic ** 0.5
    assert row_of(result.report(form="employment"), "Asian")[3:] == [
        "1.200",
        "-30.0",
        f"{-deviations:.3f}",
        f"{fisher:.4f}",
    ]
    assert row_of(result.report(form="lending"), "Black")[:5] == [
        "400",
        "30.0%",
        "70.0%",
        "▼ 0.600",
        f"{7 / 3:.3f}",
    ]
    assert row_of(audit(HIRES, COUNTS).report(form="employment"), "Black")[3] == "▼ 0.333"


def test_an_excluded_category_keeps_its_rate_and_has_no_ratio():
    keys = {"auditor": "An audit firm", "exclusions": ["pacific=Too few to be steady", "Black=Awkward"]}
    page = audit(HIRES, COUNTS).report(form="ll144", **keys)
    assert row_of(page, "Pacific") == ["20", "18", "90.0%", "excluded"]
    assert row_of(page, "Black") == ["400", "120", "30.0%", "0.500"]
    assert "Reason: Too few to be steady." in page and "Black has 2% of the data or more" in page
    assert "An audit firm" in page and page.count("Not stated") == 3 and "not in this table: 30." in page


def test_a_scoring_rate_needs_no_threshold():
    frame = loan_frame().assign(score=lambda rows: (5 * rows.score).round())
    page = audit(frame, groups=["sex", "ethnicity"], score="score", form="ll144").report()
    above = (frame.score > frame.score.median()).groupby(frame.ethnicity).mean()
    assert row_of(page, "Black")[1:] == [f"{above['Black']:.1%}", f"{above['Black'] / above.max():.3f}"]
    assert "female &amp; Black" in page and "selection rate" not in page


def test_ll144_needs_decisions_or_scores():
    with pytest.raises(InputError, match="ll144"):
        audit(loan_frame(200), groups="sex", amounts="income", form="ll144")
    with pytest.raises(InputError, match="ll144"):
        audit(loan_frame(200), groups="sex", amounts="income").report(form="ll144")


@pytest.mark.parametrize("form", ["plain", "ll144"])
@pytest.mark.parametrize(
    "name",
    [
        "<img src=x>",
        "[a](b)",
        "a|b",
        "*a* _b_ `c` ~~d~~",
        "# a",
        "1. a",
        "- a",
        "a\\",
        "&amp;",
        "www.a.org @a #1 http://a",
    ],
)
def test_text_stays_text_in_markdown(name, form):
    text = audit(HIRES.replace({"Black": name}), COUNTS, form=form).report("md")
    page = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(text).replace("\u2060", "")
    assert f"<td>{html.escape(name)}" in page and (
        form == "ll144" or f"<li>{html.escape(name)} (race" in page
    )
    assert not re.search(r"<(img|a|em|code|s|ol|h1)\b", page)
    assert not re.search(r"www\.|@a|#1|://", text)


def test_the_command_writes_another_form_beside_the_runs_own(fairot, tmp_path):
    audit(HIRES, COUNTS, output=tmp_path, run_id="one")
    assert fairot("report", tmp_path, "--form", "ll144", "--tool", "Screener 2")[0] == 0
    assert "Screener 2" in (tmp_path / "reports" / "one.ll144.html").read_text(encoding="utf-8")
    assert "The tests" in (tmp_path / "reports" / "one.html").read_text(encoding="utf-8")
    code, out, _ = fairot("report", tmp_path, "--format", "md", "--suppress-below", "30")
    assert code == 0 and out.startswith("## Fairness audit") and "Pacific" not in out
