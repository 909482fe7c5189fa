"""What `check --strict`, `--min-rows` and `--max-missing` refuse to take for a pass."""

import html
import json
import shutil

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from helpers import rows_of
from scipy import stats

from fairot_spark import audit
from fairot_spark.auditing.census.losses import most_uneven

SCORED = {"groups": "g", "score": "s", "threshold": 0.5, "sweep": False}
DECIDED = {"groups": "g", "decision": "s"}
EVEN = [(100, g, s) for g in "ab" for s in (0, 1)]


def scores(*counted):
    return rows_of(*counted, columns="g s")


@pytest.fixture
def gate(engine, fairot, tmp_path):
    """Audits the data and checks the run. Gives the exit code, the doubts by kind, and the headline."""

    def run(data, config, *flags):
        result = audit(data, config | {"output": tmp_path / "out"})
        code, out, _ = fairot("check", tmp_path / "out", *(flags or ["--strict"]), "--json")
        doubts = {doubt["kind"]: doubt["reason"] for doubt in json.loads(out)["doubts"]}
        headline = str(result).splitlines()[0]
        if not flags:
            assert all(reason in headline for kind, reason in doubts.items() if kind != "test")
        return code, doubts, headline

    return run


@pytest.mark.parametrize(
    ("data", "kind", "words"),
    [
        (scores((50, "a", 0), (50, "b", 0)), "one_decision", "every decision is unfavorable"),
        (scores(*EVEN, (300, "a", None), (300, "b", None)), "rows_lost", "60.0% of the rows have no score"),
        (scores(*EVEN, (100, "a", None)), "uneven_losses", "(33.3% of 'a', against 0.0% of 'b')"),
        (scores(*EVEN, (1, "c", None)), "uneven_losses", "100.0% of 'c'"),
        (scores(*EVEN, (100, None, 0)), "unknown_groups", "unknown g were decided unlike the rest"),
        (
            scores(*EVEN, (300, None, None), (100, None, 0), (100, None, 1)),
            "rows_lost",
            "55.6% of the rows have no score or 'g'",
        ),
    ],
)
def test_a_pass_on_unsound_rows_is_inconclusive(gate, fairot, tmp_path, data, kind, words):
    code, doubts, headline = gate(data, SCORED)
    assert (code, list(doubts)) == (5, [kind]) and words in headline
    assert fairot("check", tmp_path / "out")[0] == 0


def test_slight_and_even_losses_stop_nothing_and_get_no_reassurance(gate, fairot, tmp_path):
    assert gate(scores(*EVEN, (30, "a", None), (25, "b", None)), SCORED)[:2] == (0, {})
    assert "Warning: 55 rows have no score and are left out.\n" in fairot("check", tmp_path / "out")[1]


@pytest.mark.parametrize(("refused", "code"), [(500_000, 0), (10_000, 5)])
def test_a_difference_beyond_chance_must_also_be_large_enough_to_matter(gate, refused, code):
    cells = [(g, s, n) for g in "ab" for s, n in ((0, refused), (1, 1_000_000 - refused))]
    data = pd.DataFrame([*cells, ("a", None, 5000)], columns=["g", "s", "w"])
    assert gate(data, SCORED | {"frequency_weight": "w"})[0] == code


def test_the_test_of_even_losses_is_the_likelihood_ratio_test():
    random, people = np.random.default_rng(0), np.array([300, 200, 80])
    found = []
    for _ in range(60):
        lost = random.binomial(people, [0.1, 0.17, 0.1])
        p_value = stats.chi2_contingency([lost, people - lost], lambda_="log-likelihood").pvalue
        found.append(most_uneven(np.zeros(3, int), lost, people, 0) is not None)
        assert found[-1] == (p_value < 0.01)
    assert 5 < sum(found) < 55


def with_codes(code, **columns):
    """Most of group a has the code, in `x`."""
    data = scores(*EVEN, (400, "a", 0), (400, "a", 1)).assign(**columns)
    return data.assign(x=data.x.where(data.index < 400, code))


def of_group(**by_group):
    return lambda data: data.g.map(by_group)


LINEAR = {"type": "linear", "coefficients": {"x": 1.0}, "intercept": -0.5}
PROXY = [{"name": "race", "probabilities": {"a": "x", "b": "rest"}}]
DECLARED = {
    "score": (with_codes(-9, x=lambda d: d.s), SCORED | {"score": "x"}, "-9"),
    "text": (with_codes("Exempt", x=lambda d: d.s.astype(str)), SCORED | {"score": "x"}, "exempt"),
    "empty": (with_codes(None, x=lambda d: d.s), SCORED | {"score": "x"}, "null"),
    "feature": (with_codes(-9, x=lambda d: d.s), {"groups": "g", "model": LINEAR}, "-9"),
    "decision": (with_codes(4, x=lambda d: d.s), DECIDED | {"decision": "x"}, "4"),
    "label": (with_codes(9, x=lambda d: d.index % 2), DECIDED | {"label": "x"}, "9"),
    "weight": (with_codes(-1, x=2), DECIDED | {"sampling_weight": "x"}, "-1"),
    "group": (with_codes("U", x=lambda d: d.g), DECIDED | {"groups": ["g", "x"]}, "U"),
    "band": (
        with_codes(888, x=of_group(a=30, b=70)),
        DECIDED | {"groups": [{"column": "x", "bands": 62}]},
        "888",
    ),
    "proxy": (
        with_codes(-1, x=of_group(a=1, b=0), rest=of_group(a=0, b=1)),
        DECIDED | {"groups": PROXY},
        "-1",
    ),
}


@pytest.mark.parametrize("role", DECLARED)
def test_a_declared_value_is_no_loss_and_an_empty_cell_is_one(gate, role):
    data, config, code = DECLARED[role]
    assert gate(data, config | {"unknown": {"x": code}}, "--strict", "--max-missing", "0")[:2] == (0, {})
    emptied = data.assign(x=data.x.where(data.index < 400, None))
    code, doubts, _ = gate(emptied, config | {"unknown": {"x": "77"}})
    assert code == 5 and doubts["rows_lost"].startswith("66.7% of the rows have no")


@pytest.mark.spark_too
def test_a_code_in_text_and_an_empty_cell_can_both_be_declared(gate):
    data = scores(*((n, g, str(s)) for n, g, s in EVEN), (50, "a", "-9.0"), (50, "a", None))
    assert gate(data, SCORED | {"unknown": {"s": ["-9", "null"]}})[:2] == (0, {})


@pytest.mark.parametrize("answer", ["U", "Declined"])
def test_groups_that_were_withheld_and_not_lost_are_told_and_stop_nothing(gate, answer):
    code, _, headline = gate(scores(*EVEN, (100, answer, 0), (1, None, 1)), SCORED | {"unknown": {"g": "U"}})
    assert code == 0 and "decided unlike the rest" in headline


def test_labels_count_only_where_a_test_needs_them(gate):
    data = scores(*EVEN).assign(y=lambda d: np.where(d.index % 5, None, d.index % 2))
    assert gate(data, DECIDED | {"label": "y"})[1]["rows_lost"] == "80.0% of the rows have no label"
    assert gate(data, DECIDED | {"label": "y", "criterion": "statistical_parity"})[0] == 0


def test_losses_that_follow_an_estimated_group(gate):
    data = scores(*EVEN, (100, "a", None)).assign(x=of_group(a=0.9, b=0.1), rest=of_group(a=0.1, b=0.9))
    assert "'race' (31.0% of 'a'" in gate(data, SCORED | {"groups": PROXY})[1]["uneven_losses"]


@pytest.mark.parametrize(
    ("east", "west", "words"),
    [
        ([*EVEN, (60, "a", None)], [*EVEN, (60, "b", None)], "unevenly across 'g' in segment 'east'"),
        (EVEN, [(20, "a", None), (20, "b", None)], "most rows of segment 'west' were lost"),
        (EVEN, [(40, "a", 0), (40, "b", 0)], "every decision is the same in segment 'west'"),
        (EVEN, [(2, "a", 0), (2, "b", 0)], "2 tests passed"),
    ],
)
def test_the_whole_does_not_vouch_for_a_segment(gate, east, west, words):
    data = pd.concat([scores(*east).assign(office="east"), scores(*west).assign(office="west")])
    code, _, headline = gate(data, SCORED | {"segment": "office"})
    assert words in headline and code == (0 if headline.startswith("2 tests passed") else 5)


def test_a_report_keeps_the_doubt_and_hides_a_small_group(engine):
    data = scores(*EVEN, (2, "Secret", 0), (2, "Secret", 1), (20, "Secret", None))
    page = html.unescape(html.unescape(audit(data, SCORED | {"suppress_below": 10}).report()._repr_html_()))
    assert "but the rows with no score fall unevenly across 'g'." in page and "Secret" not in page


def test_the_limits_on_rows_hold_without_strict(gate, fairot, tmp_path):
    data = scores(*EVEN, (50, "a", None), (50, "b", None))
    assert gate(data, SCORED, "--min-rows", "400", "--max-missing", "20%")[:2] == (0, {})
    code, doubts, _ = gate(data, SCORED, "--min-rows", "401", "--max-missing", "0.19")
    assert code == 5 and doubts == {
        "too_few_rows": "only 400 rows were used, and --min-rows is 401",
        "rows_lost": "20% of the rows were lost, and --max-missing is 19%",
    }
    assert gate(scores((50, "a", 0), (50, "b", 1)), SCORED, "--min-rows", "401")[0] == 3
    for flag, value in [("--min-rows", "-1"), ("--max-missing", "5"), ("--max-missing", "nan")]:
        code, _, err = fairot("check", tmp_path / "out", flag, value)
        assert code == 2 and f"{flag} is '{value}'" in err


def test_a_table_of_counts_is_judged_by_its_people(gate, tmp_path):
    config = {"groups": ["g", *"hijk"], "selected": "hired", "applicants": "applied"}
    cells = [("a", 300, 1000), ("b", 300, 1000), (None, 30, 100), *[("a", 0, 0)] * 5]
    data = pd.DataFrame(cells, columns=["g", "hired", "applied"])
    data = data.assign(**dict.fromkeys("hijk", data.g))
    assert gate(data, config, "--strict", "--min-rows", "2000", "--max-missing", "0.05")[:2] == (0, {})
    run = pd.read_parquet(tmp_path / "out" / "runs").iloc[0]
    assert (run.people_used, run.people_read, run.share_lost) == (2000, 2100, pytest.approx(100 / 2100))
    data.loc[3, "applied"] = None
    assert "any number of people" in gate(data, config)[1]["rows_lost"]


@pytest.mark.parametrize("trace", ["day=3/part-00000-x.csv", "day=1/.gone.csv.crc", "day=1/more.csv.tmp"])
def test_expected_data_that_is_missing(gate, tmp_path, trace):
    for name, text in [(f"day={day}/data.csv", scores(*EVEN).to_csv()) for day in (1, 2)] + [(trace, "")]:
        (tmp_path / "lake" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "lake" / name).write_text(text)
    config = SCORED | {"input": tmp_path / "lake"}
    assert list(gate(None, config)[1]) == ["data_missing"]
    assert gate(None, config | {"where": "day = 2"})[0] == 0


def test_a_run_of_an_earlier_release_is_judged_by_what_it_kept(gate, fairot, tmp_path):
    for lost, kinds in [(0, []), (100, ["uneven_losses"]), (600, ["rows_lost", "uneven_losses"])]:
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        gate(scores(*EVEN, (lost, "a", None)), SCORED)
        (path,) = (tmp_path / "out" / "runs").glob("*/*.parquet")
        pq.write_table(pq.ParquetFile(path).read().drop_columns(["share_lost", "people_used"]), path)
        doubts = json.loads(fairot("check", tmp_path / "out", "--strict", "--json")[1])["doubts"]
        assert [doubt["kind"] for doubt in doubts] == kinds


def test_a_challenger_is_judged_in_place_of_the_audited_model(engine, fairot, tmp_path):
    data = scores((150, "a", 1), (50, "a", 0), (110, "b", 1), (90, "b", 0))
    data = data.assign(same=data.s, worse=data.s.where((data.g == "a") | (data.index % 2 == 0), 0))
    audit(data, DECIDED | {"challengers": ["same=1", "worse=1"], "output": tmp_path})

    def checked(name, *flags):
        return fairot("check", tmp_path, "--challenger", name, *flags)

    assert (fairot("check", tmp_path)[0], checked("same")[0], checked("worse")[0]) == (3, 0, 3)
    result = json.loads(checked("worse", "--json")[1])
    assert (result["status"], result["challenger"]) == ("fail", "worse")
    assert checked("same", "--min-rows", "401")[0] == 5
    code, _, err = checked("other")
    assert code == 2 and "'same', 'worse'" in err and checked("same", "--sequential")[0] == 2


def test_a_few_lost_rows_that_hold_most_of_the_weight_stop_the_gate(fairot, tmp_path):
    cells = [(500, group, decision, 1) for group in "ab" for decision in (0, 1)]
    frame = rows_of(*cells, (30, "a", None, 100), (30, "b", None, 100), columns="g y w")
    result = audit(frame, {"groups": "g", "decision": "y", "sampling_weight": "w", "output": str(tmp_path)})
    assert result.runs.share_lost[0] == pytest.approx(0.75) and fairot("check", tmp_path, "--strict")[0] == 5


def test_one_stray_answer_does_not_excuse_a_stuck_model(fairot, tmp_path):
    frame = rows_of((2000, "a", 1), (1999, "b", 1), (1, "b", 0), columns="g y")
    result = audit(frame, {"groups": "g", "decision": "y", "min_ratio": 0.8, "output": str(tmp_path)})
    assert "all but 1 of the decisions" in str(result) and fairot("check", tmp_path, "--strict")[0] == 5
