"""The sequential test over a folder: what it follows, what it refuses, and what it costs an audit."""

import json
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from made_runs import day_of, drawn, made_run, store_run

from fairot_spark.monitor import trend
from fairot_spark.monitor.claims import Claim, claims_of
from fairot_spark.monitor.filters import share_rows
from fairot_spark.monitor.series import Series
from fairot_spark.report.trend import alarm_sentence, trend_figures
from fairot_spark.store.reader import Store

RATIO = {"min_ratio": 0.8, "sided": "one"}


@pytest.fixture
def random():
    return np.random.default_rng(1)


def series_of(runs):
    series = Series()
    for tables in runs:
        series.add(tables)
    return series


def checked(fairot, folder, *flags):
    code, out, _ = fairot("check", folder, "--sequential", "--json", *flags)
    return code, json.loads(out)


def test_a_lasting_gap_fails_from_its_alarm_on_whatever_the_order_of_the_runs(fairot, tmp_path, random):
    days = [drawn(random, a=0.5, b=0.46 if day < 40 else 0.5) for day in range(60)]
    for folder, order in (("forward", range(60)), ("backfilled", random.permutation(60).tolist())):
        for day in order:
            store_run(tmp_path / folder, made_run(day, days[day]))
    code, result = checked(fairot, tmp_path / "forward")
    assert (code, result) == checked(fairot, tmp_path / "backfilled")
    (test,), folder = result["tests"], tmp_path / "forward"
    assert (code, test["worst_group"], test["compared_with"], result["runs"]) == (3, "b", "a", 60)
    rows = json.loads(fairot("history", folder, "--json")[1])
    first = [row["sequential_verdict"] for row in rows].index("fail")
    assert rows[first]["date"] == test["alarm_date"] and rows[-1]["sequential_p_value"] == test["p_value"]
    assert [checked(fairot, folder, "--run-id", f"d{day}")[0] for day in (first - 1, first)] == [0, 3]
    assert checked(fairot, folder, "--since", day_of(40))[0] == 0
    assert f"ALARM on {test['alarm_date']}" in fairot("history", folder)[1]
    for flags in (["--since", "soon"], ["--since", "2030-01-01"], ["--name", "dialy"]):
        assert fairot("check", folder, "--sequential", *flags)[0] == fairot("history", folder, *flags)[0] == 2


def test_names_are_judged_apart_and_a_replaced_run_counts_once(fairot, tmp_path, random):
    store_run(tmp_path, made_run(0, drawn(random, a=0.5, b=0.1)))
    store_run(tmp_path, made_run(0, drawn(random, a=0.5, b=0.5), run={"name": "other", "run_id": "o"}))
    assert (checked(fairot, tmp_path)[0], checked(fairot, tmp_path, "--name", "daily")[0]) == (0, 3)
    store_run(tmp_path, made_run(0, drawn(random, a=0.5, b=0.5)))
    code, result = checked(fairot, tmp_path)
    assert (code, result["name"], result["runs"]) == (0, "daily", 1)


def test_the_winner_of_each_day_is_not_followed(random):
    def day(number, **rates):
        counts = sorted(drawn(random, 30, **rates).items(), key=lambda item: -item[1][0])
        return made_run(number, dict(counts), compare="all", min_ratio=1.0, sided="one")

    fair = series_of(day(number, a=0.5, b=0.5, c=0.5) for number in range(300))
    assert fair.verdicts()[0]["verdict"] == "pass" and fair.claims == 6
    unfair = series_of(day(number, a=0.5, b=0.5, c=0.4) for number in range(300))
    assert unfair.verdicts()[0]["worst_group"] == "c"


def test_parity_does_not_lose_its_evidence_when_the_largest_group_changes(random):
    days = [drawn(random, a=0.5, b=0.5, c=0.47) for _ in range(40)]
    swapped = [{key: counts[key] for key in ("abc", "bac")[day % 2]} for day, counts in enumerate(days)]
    series = series_of(made_run(day, counts) for day, counts in enumerate(swapped))
    assert series.verdicts()[0]["worst_group"] == "c"
    tables = made_run(0, swapped[1])
    followed = [Claim("g", None, "a", "c")]
    assert followed[0] in claims_of(tables["tests"][0], tables["comparisons"], followed)
    assert followed[0] not in claims_of(tables["tests"][0] | RATIO, tables["comparisons"], followed)


def test_a_gap_within_the_limit_or_on_its_free_side_raises_no_alarm(random):
    days = [drawn(random, a=0.5, b=0.42, c=0.7) for _ in range(50)]
    limits = [
        ({}, "fail"),
        (RATIO, "pass"),
        (RATIO | {"compare": "all"}, "fail"),
        ({"tolerance": 0.1}, "fail"),
    ]
    for limit, verdict in [*limits, ({"tolerance": 0.1, "sided": "one"}, "pass")]:
        series = series_of(made_run(day, counts, **limit) for day, counts in enumerate(days))
        assert series.verdicts()[0]["verdict"] == verdict, limit


def test_a_group_that_comes_late_and_only_on_some_days_is_followed(random):
    def rates(day):
        return {"a": 0.5, "b": 0.5} | ({"new": 0.4} if day > 50 and day % 3 == 0 else {})

    series = series_of(made_run(day, drawn(random, **rates(day))) for day in range(90) if day % 7)
    assert series.verdicts()[0]["worst_group"] == "new"
    assert list(series.notes()) == ["No run describes 12 of the 89 days."]


def test_strata_are_pooled_so_that_their_mix_makes_no_gap():
    easy = made_run(0, {"a": (720, 900), "b": (80, 100)})
    hard = made_run(0, {"a": (20, 100), "b": (180, 900)})
    rows = [t["comparisons"][0] | {"stratum": name} for name, t in (("easy", easy), ("hard", hard))]
    (a, size), (b, _) = claims_of(easy["tests"][0], rows, [])[Claim("g", None, "a", "b")]
    assert (a, b, size) == pytest.approx((0.5, 0.5, 4 / (1 / 900 + 1 / 100)))
    pooled = rows[0] | {"pooled": True, "stratum": None, "size": 7.0, "reference_size": 9.0}
    assert claims_of(easy["tests"][0], [*rows, pooled], [])[Claim("g", None, "a", "b")] == (
        (0.8, 9),
        (0.8, 7),
    )


def test_a_redefined_test_starts_afresh_and_a_new_threshold_does_not(random):
    unfair = made_run(0, drawn(random, a=0.5, b=0.1), {"threshold": 0.5})
    fair = drawn(random, a=0.5, b=0.5)
    redefined = series_of([unfair, made_run(1, fair, {"threshold": 0.5, "strata": "job"})])
    assert [test["verdict"] for test in redefined.verdicts()] == ["pass"]
    assert "no longer counts" in next(redefined.doubts())
    retuned = series_of([unfair, made_run(1, fair, {"threshold": 0.6})])
    assert retuned.verdicts()[0]["verdict"] == "fail" and "--since 2026-01-02" in next(retuned.notes())


def test_what_cannot_be_followed_never_passes(fairot, tmp_path, random):
    store_run(tmp_path, made_run(0, {"a": (1, 2)}))
    store_run(tmp_path, made_run(1, drawn(random, a=0.5, b=0.1), {"sampling_weight": "w"}))
    code, result = checked(fairot, tmp_path)
    assert code == 4 and "no effective sizes" in result["warnings"][1]


MASKED = {"where": "token = '***'"}


def window(day, width):
    return {"where": f"day BETWEEN '{day_of(day - width + 1)}' AND '{day_of(day)}'"}


@pytest.mark.parametrize(
    ("config", "run", "refusal"),
    [
        (lambda day: window(day, 1), lambda day: {}, None),
        (lambda day: window(day, 7), lambda day: {}, "a row can meet both"),
        (lambda day: {"where": f"day <= '{day_of(day)}'"}, lambda day: {}, "a row can meet both"),
        (lambda day: {"where": f"hour = {day}"}, lambda day: {"as_of": day_of(0)}, None),
        (lambda day: {"where": None, "input": {"path": f"f{day}"}}, lambda day: {}, None),
        (
            lambda day: {"where": None, "input": {"path": f"f{day}"}},
            lambda day: {"as_of": day_of(0)},
            "describe",
        ),
        (lambda day: {"where": None, "input": {"path": "lake" + "/x" * day}}, lambda day: {}, "holds the"),
        (lambda day: {"where": None}, lambda day: {"input_fingerprint": f"f{day}"}, None),
        (lambda day: {"where": None}, lambda day: {"input_fingerprint": f"f{day % 3}"}, "the same rows"),
        (lambda day: {"where": None}, lambda day: {"rows_read": 800 + day}, "keeps growing"),
        (lambda day: {"where": "day = current_date()"}, lambda day: {"input_fingerprint": "f"}, None),
        (lambda day: MASKED, lambda day: {"input_fingerprint": "f", "config_hash": str(day)}, None),
        (lambda day: MASKED, lambda day: {"input_fingerprint": "f", "config_hash": "h"}, "the same rows"),
        (lambda day: MASKED, lambda day: {"rows_read": 800 + day, "config_hash": str(day)}, None),
        (lambda day: {"where": f"token = '***' AND n <= {day}"}, lambda day: {"config_hash": str(day)}, None),
    ],
)
def test_runs_that_overlap_are_refused(random, config, run, refusal):
    days = (made_run(day, drawn(random, a=0.5, b=0.5), config(day), run(day)) for day in range(6))
    given = series_of(days).refusal
    assert refusal in given if refusal else given is None


@pytest.mark.parametrize(("rows", "refused"), [(400, True), (4, False)])
def test_a_copy_of_an_earlier_file_is_refused_unless_it_is_tiny(rows, refused):
    counts, run = {"a": (2, rows), "b": (3, rows)}, {"input_fingerprint": "f"}
    days = (made_run(day, counts, {"where": None, "input": {"path": f"f{day}"}}, run) for day in range(2))
    assert bool(series_of(days).refusal) == refused


@pytest.mark.parametrize("config", [MASKED, {"where": None, "input": {"query": "SELECT f('***')"}}], ids=str)
def test_equal_results_under_a_mask_do_not_show_the_same_rows(config):
    counts = {"a": (200, 400), "b": (190, 400)}
    runs = [{"input_fingerprint": "f", "config_hash": str(day)} for day in range(2)]
    assert series_of(made_run(day, counts, config, run) for day, run in enumerate(runs)).refusal is None


def test_an_overlap_stops_check_and_not_history(fairot, tmp_path, random):
    for day, run_id in ((0, "first"), (0, "again"), (1, "next")):
        store_run(tmp_path, made_run(day, drawn(random, a=0.5, b=0.5), run={"run_id": run_id}))
    code, result = checked(fairot, tmp_path)
    assert (code, result["status"]) == (2, "overlapping") and "'first' and 'again'" in result["error"]
    code, out, _ = fairot("history", tmp_path)
    assert code == 0 and "No sequential test of daily" in out and "next" in out
    assert checked(fairot, tmp_path, "--since", day_of(1))[0] == 0


@pytest.mark.parametrize(
    ("first", "second", "shared"),
    [
        (
            "ts >= DATE '2026-01-01' AND ts < DATE '2026-01-02'",
            "ts>=date'2026-01-02' and ts<date'2026-01-03'",
            False,
        ),
        ("ts >= '2026-01-01' AND ts <= '2026-01-02'", "ts >= '2026-01-02' AND ts <= '2026-01-03'", True),
        ("(y = 2026 AND d IN (1, 2))", "(y = 2026 AND d IN (2, 3))", True),
        ("y = 2026 AND d IN (1, 2)", "y = 2026 AND d IN (3, 4)", False),
        ("x IS NOT NULL AND to_date(t) > '2026-01-01'", "x IS NOT NULL AND to_date(t) > '2026-01-02'", True),
        ("c = 'a or b' AND d = 9", "c = 'a or b' AND d = 10", False),
        ("d = 1 OR d = 2", "d = 2 OR d = 3", None),
        ("d NOT IN (1)", "d NOT IN (2)", None),
        ("d = 1 + 1", "d = 2", None),
        ("d = 1", "d = '1'", None),
        ("d = 1", "", None),
        ("d = 'open", "d = 1", None),
    ],
)
def test_whether_filters_share_rows(first, second, shared):
    assert share_rows(first, second) is share_rows(second, first) is shared


def test_a_rolling_window_that_no_filter_shows_is_noticed(random):
    hits = random.binomial(100, 0.5, (40, 2))

    def doubts(width):
        sums = [hits[day : day + width].sum(axis=0).tolist() for day in range(30)]
        days = [{"a": (a, 100 * width), "b": (b, 100 * width)} for a, b in sums]
        return " ".join(series_of(made_run(day, counts) for day, counts in enumerate(days)).doubts())

    assert doubts(1) == "" and "share rows or people" in doubts(7)


@pytest.mark.parametrize("width", [2, 7, 30])
def test_no_alarm_of_an_unseen_rolling_window_comes_without_a_warning(random, width):
    alarms = 0
    for _ in range(20):
        hits, series = random.binomial(100, 0.5, (60, 2)), Series()
        for day in range(30):
            a, b = hits[day : day + width].sum(axis=0).tolist()
            counts, config = {"a": (a, 100 * width), "b": (b, 100 * width)}, {"input": {"path": f"f{day}"}}
            series.add(made_run(day, counts, config | {"where": None}))
            if series.verdicts()[0]["verdict"] == "fail":
                alarms += 1
                assert day == 0 or "may be false" in " ".join(series.doubts())
                break
    assert alarms


def test_an_alarm_is_doubted_only_while_the_runs_may_share_rows(tmp_path, random):
    days = [drawn(random, a=0.5, b=0.43) for _ in range(80)]

    def runs(count, **config):
        return [made_run(day, days[day], {"input": {"path": f"f{day}"}} | config) for day in range(count)]

    for clear in (runs(30), runs(80, where=None), [made_run(0, drawn(random, a=0.5, b=0.1))]):
        series = series_of(clear)
        assert series.verdicts()[0]["verdict"] == "fail" and not list(series.doubts())
    early = [made_run(d, {"a": (200 + d, 400), "b": (165, 400)}, {"where": None}) for d in range(3)]
    for tables in early[:-1]:
        store_run(tmp_path, tables)
    assert "may be false" in alarm_sentence(trend.trend_rows(Store(str(tmp_path)), early[-1], "audit"))


@pytest.mark.parametrize(
    ("path", "where", "refused"),
    [
        ("day=[{0}{1}]", None, True),
        ("", "day = {0} OR day = {1}", True),
        ("day={0}", None, False),
        ("", "day = {0} OR day = 9", False),
        ("", "(day = {0} OR day = {1}) AND turn = {0}", False),
    ],
)
def test_runs_that_read_one_file_whole_are_refused(fairot, tmp_path, random, path, where, refused):
    for day in range(3):
        (folder := tmp_path / "lake" / f"day={day}").mkdir(parents=True)
        rows = {"g": ["a", "b"] * 60, "y": random.integers(2, size=120), "turn": [0, 0, 1, 1] * 30}
        pq.write_table(pa.table(rows), folder / "part.parquet")
    for day in range(2):
        flags = ["--group", "g", "--decision", "y", "--name", "n", "--as-of", day_of(day)]
        flags += ["--where", where.format(day, day + 1)] if where else []
        source = tmp_path / "lake" / path.format(day, day + 1)
        assert fairot("audit", source, "--output", tmp_path / "out", *flags)[0] == 0
    assert ("read whole by both" in checked(fairot, tmp_path / "out")[1].get("error", "")) == refused


def test_an_audit_that_passes_tells_of_a_standing_alarm(fairot, tmp_path):
    for day, decisions in enumerate(([1, 0] * 100, [1, 1, 0, 0] * 50)):
        pq.write_table(pa.table({"g": ["a", "b"] * 100, "y": decisions}), path := tmp_path / f"{day}.parquet")
        flags = ["--group", "g", "--decision", "y", "--as-of", day_of(day), "--output", tmp_path / "out"]
        _, out, err = fairot("audit", path, *flags)
        assert ("has raised an alarm" in err) == ("test passed" in out) == bool(day)


def empty(path):
    pq.write_table(pq.ParquetFile(path).read().slice(0, 0), path)


DAMAGE = {
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:100]),
    "no rows": empty,
    "another table": lambda path: pq.write_table(pa.table({"x": [1]}), path),
}


@pytest.mark.parametrize("table", ["runs", "tests"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_old_run_stops_nothing_and_is_named(fairot, tmp_path, random, table, damage):
    for day in range(3):
        store_run(tmp_path, made_run(day, drawn(random, a=0.5, b=0.5)))
    DAMAGE[damage](tmp_path / table / "run_id=d0" / "part-0.parquet")
    (tmp_path / "runs" / "run_id=d1 - Copy").mkdir()
    code, out, err = fairot("history", tmp_path)
    assert code == 0 and "d2" in out and "'d0' is damaged" in err
    code, result = checked(fairot, tmp_path)
    assert (code, result["runs"]) == (0, 2) and "'d0'" in result["warnings"][0]
    assert checked(fairot, tmp_path, "--strict")[0] == 5
    rows = trend.trend_rows(Store(str(tmp_path)), made_run(3, drawn(random, a=0.5, b=0.5)), "audit")
    assert [row["run_id"] for row in rows] == ["d1", "d2", "d3"] and "'d0'" in rows[-1]["sequential_note"]
    assert checked(fairot, tmp_path, "--run-id", "d0")[0] == 2
    DAMAGE[damage](tmp_path / table / "run_id=d2" / "part-0.parquet")
    assert checked(fairot, tmp_path)[0] == fairot("check", tmp_path)[0] == 2


@pytest.fixture
def short_trend(monkeypatch):
    monkeypatch.setattr(trend, "TREND_RUNS", 4)
    monkeypatch.setattr(trend, "_MOST_CATCH_UP", 6)


def test_an_audit_reads_a_bounded_number_of_runs_and_draws_the_whole_series(
    fairot, tmp_path, random, short_trend, monkeypatch
):
    opened, read = [], Store.read
    monkeypatch.setattr(Store, "read", lambda *arguments: opened.append(arguments[2]) or read(*arguments))

    def audited(day):
        tables = made_run(day, drawn(random, a=0.5, b=0.47))
        opened.clear()
        rows, runs_read = trend.trend_rows(Store(str(tmp_path)), tables, "audit"), len(set(opened))
        assert runs_read <= 4 + 2 * 6
        store_run(tmp_path, tables)
        if rows[-1]["sequential_verdict"] is not None:
            expected = json.loads(fairot("history", tmp_path, "--json")[1])[-4:]
            for column in ("run_id", "sequential_log10_evidence", "sequential_p_value"):
                assert [row[column] for row in rows] == [row[column] for row in expected]
        return rows[-1]["sequential_verdict"] is not None, runs_read

    for day in range(20):  # as an earlier release left them, with no index
        store_run(tmp_path, made_run(day, drawn(random, a=0.5, b=0.47)))
    days = iter(range(20, 99))

    def catches_up():
        results = [audited(next(days)) for _ in range(16)]
        return not results[0][0] and results[-1] == (True, 4)

    assert catches_up()
    assert audited(34)[0]  # replaced, among the runs that are drawn
    audited(3)
    assert catches_up()
    shutil.rmtree(tmp_path / "runs" / "run_id=d7")
    for path in (tmp_path / "_index").iterdir():
        path.write_text("damaged")
    assert not audited(next(days))[0]
    store = Store(str(tmp_path))
    assert trend.trend_rows(store, store.tables(store.require(None)), "report")[-1]["sequential_verdict"]
    assert audited(next(days))[0]


def test_the_chart_shows_the_alarm_or_why_there_is_no_test(tmp_path, random):
    store_run(tmp_path, made_run(0, drawn(random, a=0.5, b=0.5)))

    def figures(tables):
        return trend_figures(trend.trend_rows(Store(str(tmp_path)), tables, "view"), tables["tests"])

    assert "no alarm" in figures(made_run(1, drawn(random, a=0.5, b=0.5)))[1].title
    alarmed = figures(made_run(1, drawn(random, a=0.5, b=0.1)))[1]
    assert "ALARM" in alarmed.title and 'class="bad"' in alarmed.svg
    rows = trend.trend_rows(Store(str(tmp_path)), made_run(1, drawn(random, a=0.5, b=0.1)), "view")
    assert len(trend_figures(rows, tests=[])) == 2 and "statistical parity: g" in alarm_sentence(rows)
    assert alarm_sentence(rows[:1]) == ""
    (gaps,) = figures(made_run(0, drawn(random, a=0.5, b=0.5), run={"run_id": "again"}))
    assert "overlap" in gaps.detail
