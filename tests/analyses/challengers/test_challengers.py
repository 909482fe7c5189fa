"""Challengers, against pandas, statsmodels and an audit of the challenger itself."""

import numpy as np
import pandas as pd
import pytest
from challenger_coverage import DESIGNS as SIMULATED
from challenger_coverage import coverage
from helpers import LOAN_FLAGS, LOANS, ROOT, assert_same_tables, loan_frame, spark_too
from statsmodels.stats.contingency_tables import mcnemar

from fairot_spark import InputError, audit
from fairot_spark.analyses.challengers import matching
from fairot_spark.config.load import load_config
from fairot_spark.stats import changes

PARITY = LOANS | {"criteria": "statistical_parity"}


def applicants(rows=3000):
    data, rng = loan_frame(rows), np.random.default_rng(1)
    data.loc[:2, "ethnicity"] = "Tiny"
    data.loc[3:40, "ethnicity"] = None
    data.loc[41:60, "score"] = np.nan
    return data.assign(
        rival=data.score_without_neighborhood + rng.normal(0, 0.05, rows),
        patchy=data.score_more_neighborhood.where(rng.random(rows) > 0.1 + 0.3 * (data.sex == "female")),
        repaid=data.repaid.astype(float).where(rng.random(rows) > 0.05),
        times=rng.integers(0, 4, rows),
        survey=rng.lognormal(0, 0.5, rows),
    )


def only(table, **keys):
    for key, value in keys.items():
        table = table[table[key] == value]
    assert len(table) == 1
    return table.iloc[0]


DESIGNS = {
    "plain": {},
    "all pairs": {"min_ratio": 0.8},
    "reference": {"tolerance": 0.05, "sided": "one", "groups": ["ethnicity=Black"]},
    "strata": {"strata": "region", "min_ratio": 0.8},
    "segments": {"segment": "housing", "strata": "region"},
    "joint": {"joint": True, "criteria": "equalized_odds"},
    "crossed": {"intersect": True, "min_group_size": 150},
    "frequency": {"frequency_weight": "times"},
    "sampling": {"sampling_weight": "survey", "strata": "region"},
    "families": {
        "groups": ["ethnicity", "sex", "region=east", "housing=own"],
        "criteria": "equal_opportunity",
    },
    "low": {"favorable": "low"},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_a_challengers_figures_are_those_of_its_own_audit(engine, design):
    data, config = applicants(), LOANS | {"method": "score"} | DESIGNS[design]
    result = audit(data, config | {"challengers": ["rival", "patchy=0.55"]})
    assert_same_tables(result, audit(data, config))
    for name, own in result.alternatives.groupby("challenger"):
        rows = data.dropna(subset=["score", name])
        if design == "crossed" and name == "patchy":
            continue  # an audit of fewer rows would pool other groups
        for prefix, score in [("", {"score": name, "threshold": own.threshold.iloc[0]}), ("audited_", {})]:
            tests = audit(rows, config | score).tests
            for column in ("gap", "ratio", "accuracy"):
                np.testing.assert_allclose(own[prefix + column], tests[column], atol=1e-12)
    assert (result.alternatives.gap_change_low <= result.alternatives.gap_change).all()
    assert (result.alternatives.gap_change <= result.alternatives.gap_change_high).all()


@pytest.mark.parametrize("order, budget", [(None, 10**6), spark_too("drift", 2000)])
def test_the_rate_is_matched_exactly_whatever_the_first_rows_suggest(engine, monkeypatch, order, budget):
    monkeypatch.setattr(matching, "_HEAD_ROWS", (500, 500))
    data = applicants().assign(risk=lambda d: (1 - d.rival).astype("float32"))
    data = data.assign(drift=data.rival - data.score).sort_values(order) if order else data
    config = PARITY | {"challengers": ["rival", "patchy", "risk=low"], "driver_budget": budget}
    result = audit(data, config)
    extra = result.runs.scans[0] - audit(data, config | {"challengers": []}).runs.scans[0]
    assert extra > 4 if order else extra == 4  # two are for the AUCs
    for name, sign in [("rival", 1), ("patchy", 1), ("risk", -1)]:
        rows = data.dropna(subset=["score", name])
        old, row = rows.score >= 0.6, only(result.challengers, challenger=name)
        new = (sign * rows[name]).rank(ascending=False) <= old.sum()
        cut = rows[name] >= row.threshold if sign > 0 else rows[name] < np.float32(row.threshold)
        assert (cut == new).all()
        assert (row.n, row.rows_no_score) == (len(rows), data.score.notna().sum() - len(rows))
        assert row.swapped_in == row.swapped_out == (new & ~old).sum()
        swaps = result.swaps.query("challenger == @name and attribute == 'ethnicity'").set_index("group")
        group = rows.ethnicity.fillna(swaps.index[-1])
        assert swaps.swapped_in.to_dict() == (new & ~old).groupby(group).sum().to_dict()
        assert swaps.swapped_out.to_dict() == (old & ~new).groupby(group).sum().to_dict()


@pytest.mark.parametrize("seed", range(8))
def test_a_window_gives_what_ranking_every_score_does(monkeypatch, seed):
    data = applicants().sample(frac=1, random_state=seed)
    data = data.assign(
        steps=data.rival.round(1),
        fine=data.rival.round(3),
        risk=-data.rival.round(2),
        wild=data.rival.mask(data.id % 7 == 0, np.inf).mask(data.id % 11 == 0, -np.inf),
    )
    design = DESIGNS[["plain", "frequency", "sampling", "families"][seed % 4]]
    config = (
        PARITY | design | {"challengers": ["rival", "patchy=0.5", "steps", "fine=above", "risk=low", "wild"]}
    )
    expected = audit(data, config)
    monkeypatch.setattr(matching, "_HEAD_ROWS", (800, 800))
    assert_same_tables(expected, audit(data, config), ("alternatives", "swaps", "challengers"))


@pytest.mark.spark_too
def test_weighted_rates_are_matched_across_families(engine):
    data = applicants().dropna(subset="score")
    config = PARITY | DESIGNS["families"] | {"sampling_weight": "survey", "challengers": ["rival", "score"]}
    found = audit(data, config).challengers
    ranked = data.sort_values("rival", ascending=False)
    last = np.searchsorted(ranked.survey.cumsum(), data.survey[data.score >= 0.6].sum())
    assert found.threshold[0] == ranked.rival.iloc[last]
    assert found.swapped_in[1] == found.swapped_out[1] == 0


def test_frequency_weights_are_repeated_rows():
    data, config = applicants(), PARITY | {"challengers": ["rival", "patchy=0.5"]}
    repeated = audit(data.loc[data.index.repeat(data.times)], config)
    weighted = audit(data, config | {"frequency_weight": "times"})
    assert_same_tables(repeated, weighted, ("alternatives", "swaps", "challengers"))


def test_quotas_are_matched_in_each_segment_and_stratum():
    data, config = applicants().dropna(subset="score"), PARITY | {"threshold": None, "top": 20}
    result = audit(data, config | {"segment": "housing", "strata": "region", "challengers": "rival"})
    old, new = (
        data.groupby(["housing", "region"])[c].rank(ascending=False) <= 20 for c in ("score", "rival")
    )
    own = result.alternatives.query("attribute == 'sex'").set_index("segment")
    assert own.swapped_in.to_dict() == (new & ~old).groupby(data.housing).sum().to_dict()
    assert own.threshold.isna().all()


@pytest.mark.parametrize("source", [{"decision": "approved"}, {"model": str(ROOT / "conf/models/tree.json")}])
def test_recorded_decisions_and_models_take_challengers(source):
    row = audit(loan_frame(), {"groups": "sex", "challengers": "score"} | source).challengers.iloc[0]
    assert row.selection_rate == pytest.approx(row.audited_selection_rate)
    assert (row.swapped_in == 0) == ("decision" in source)


def test_paired_figures_are_the_textbooks():
    data = applicants(20_000).dropna(subset=["score", "repaid", "ethnicity"])
    data["black"], config = data.ethnicity == "Black", PARITY | {"groups": "black"}
    old, new = data.score >= 0.6, data.rival >= 0.6
    one = audit(data, config | {"challengers": "rival=0.6"}).alternatives.iloc[0]
    right = pd.crosstab(old == data.repaid, new == data.repaid)
    assert one.accuracy_p_value == pytest.approx(mcnemar(right, exact=False, correction=False).pvalue)
    change = (new * 1 - old).groupby(data.black)
    assert one.gap_change == pytest.approx(change.mean()[False] - change.mean()[True], abs=0.03)
    assert one.gap_change_high - one.gap_change == pytest.approx(1.96 * np.hypot(*change.sem()), rel=0.2)

    worse = (data.score_more_neighborhood >= 0.6) * 1 - old
    change, error = worse.groupby(data.black).mean(), np.hypot(*worse.groupby(data.black).sem())
    others = ["score_more_neighborhood=0.6", "rival=0.6", "income", "debt=low", "score"]
    five = audit(data, config | {"challengers": others}).alternatives
    assert five.gap_change[0] == pytest.approx(change[False] - change[True])
    assert five.gap_change_high[0] - five.gap_change_low[0] == pytest.approx(2 * 2.576 * error, rel=0.01)
    assert five.accuracy_p_value[1] == pytest.approx(min(5 * one.accuracy_p_value, 1))
    assert (five.gap_change[4], five.p_value[4], five.verdict[4]) == (0, 1, "unproven")


def test_the_intervals_cover():
    assert coverage(SIMULATED["the gap changes sign"], 200, population=500_000).min() >= 0.9


def test_many_subgroups_give_the_same_figures(monkeypatch):
    data, config = applicants(), LOANS | DESIGNS["strata"] | {"challengers": ["rival", "patchy"]}
    dense = audit(data, config)
    monkeypatch.setattr(changes, "_DENSE_RATES", 0)
    assert_same_tables(audit(data, config), dense, ["alternatives"])


def decided(*groups):
    """Each group is its name, and the rows selected by both, the audited model, the challenger, neither."""
    kinds = [(1, 1), (1, 0), (0, 1), (0, 0)]
    rows = [(name, *kind) for name, *counts in groups for kind, n in zip(kinds, counts) for _ in range(n)]
    return pd.DataFrame(rows, columns=["g", "old", "new"])


def test_a_gap_that_only_changes_sign_is_no_gain():
    data = decided(("a", 400, 200, 0, 400), ("b", 400, 0, 200, 400))
    row = audit(data, {"groups": "g", "decision": "old", "challengers": "new"}).alternatives.iloc[0]
    assert row.gap_change == pytest.approx(0) and row.verdict == "unproven"
    assert (row.audited_worst_group, row.worst_group, row.gap_moved) == ("b", "a", True)


def test_a_gap_that_moves_to_another_group_is_said_to():
    data = decided(("a", 1500, 0, 0, 1500), ("b", 200, 0, 300, 500), ("c", 350, 0, 0, 650))
    result = audit(data, {"groups": "g", "decision": "old", "challengers": "new=1"})
    assert result.alternatives.gap_change[0] == pytest.approx(-0.15)
    for words in ("another group is now furthest behind", "no label", "selects 47.0% against 41.0%"):
        assert words in repr(result)


def test_the_sentence_sorts_gains_from_losses_and_trades():
    data = loan_frame(20_000)
    data["sexist"] = data.score_without_neighborhood - 0.1 * (data.sex == "female")
    names = ["score_without_neighborhood", "sexist", "income", "score_more_neighborhood"]
    result = audit(data, PARITY | {"challengers": names})
    assert "no proven loss of accuracy: score_without_neighborhood (by ethnicity;" in repr(result)
    assert "Fairer, but less accurate: income (by ethnicity; loses" in repr(result)
    assert "Trading one gap for another: sexist (" in repr(result)
    assert "Less fair: score_more_neighborhood (in statistical parity: ethnicity, the gap" in repr(result)
    few = data.assign(repaid=data.repaid.astype(float).where(data.index < 20))
    result = audit(few, PARITY | {"challengers": names[0]})
    assert f"may yet lose up to {-100 * result.challengers.accuracy_change_low[0]:.1f} points" in repr(result)


def test_misleading_challengers_are_not_judged():
    data = loan_frame().assign(risk=lambda d: 1 - d.score_without_neighborhood, flat=1.0)
    result = audit(data, PARITY | {"challengers": ["risk", "flat", "income=5000"]})
    assert set(result.alternatives.verdict) == {"untestable"}
    for warning, words in zip(
        result.warnings, ["--challenger risk=low", "selects everyone", "selects nobody"]
    ):
        assert words in warning
    assert len(result.warnings) == 3 and "No challenger is shown to be fairer." in repr(result)
    assert audit(data, PARITY | {"challengers": "risk=high"}).challengers.doubt.isna().all()


def test_labels_of_the_approved_alone_do_not_make_a_better_model_look_worse(tmp_path):
    rng = np.random.default_rng(0)
    merit, behind = rng.normal(size=5000), rng.random(5000) < 0.3
    repaid, score, better = (merit + rng.normal(0, noise, 5000) for noise in (0.8, 0.8, 0.3))
    data = pd.DataFrame({"race": np.where(behind, "b", "w"), "score": score - 0.5 * behind, "better": better})
    config = {"groups": "race", "score": "score", "threshold": 0, "label": "repaid", "challengers": "better"}
    config |= {"output": str(tmp_path), "run_id": "r", "replace": True}
    repaid = pd.Series((repaid > -1) * 1.0)

    at_random = audit(data.assign(repaid=repaid.where(rng.random(5000) < 0.5)), config)
    assert "more accurate too" in repr(at_random) and at_random.challengers.accuracy_doubt.isna().all()

    approved = audit(data.assign(repaid=repaid.where(data.score >= 0)), config)
    gained = ((data.score < 0) & (better >= approved.challengers.threshold[0])).sum()
    assert approved.challengers.accuracy_change_high[0] < 0 and "less accurate" not in repr(approved)
    assert list(approved.alternatives.verdict) == ["fairer", *["untestable"] * 3]
    assert f"better (by race; {gained} of the {gained} swapped in have no label)" in repr(approved)
    report = (tmp_path / "reports" / "r.html").read_text(encoding="utf-8")
    assert "selection rate against the largest gap" in report and "not known" in report


def test_a_challenger_of_recorded_decisions_is_told_its_flag():
    data = loan_frame().assign(stricter=lambda d: (d.score_without_neighborhood > 0.8) * 1)
    assert "--challenger stricter=1" in audit(data, PARITY | {"challengers": "stricter"}).warnings[0]
    rate = audit(data, PARITY | {"challengers": "stricter=1"}).challengers.selection_rate[0]
    assert rate == pytest.approx(data.stricter.mean())


def test_ties_and_missing_scores_are_counted():
    data = applicants().dropna(subset="score").assign(decile=lambda d: np.ceil(10 * d.rival))
    result = audit(data, PARITY | {"challengers": ["decile", "patchy"]})
    wanted = (data.score >= 0.6).sum()
    extra = (data.decile >= data.decile.nlargest(wanted).min()).sum() - wanted
    assert f"selects {extra:,} more rows" in result.warnings[-2]
    assert f"no score for {data.patchy.isna().sum():,} audited rows" in result.warnings[-1]
    assert "'female' of 'sex'" in result.warnings[-1]


def test_a_segment_without_scores_is_untestable():
    data = applicants().assign(rival=lambda d: d.rival.where(d.housing != "own"))
    result = audit(data, PARITY | {"segment": "housing", "challengers": "rival"})
    assert (result.alternatives.verdict == "untestable").equals(result.alternatives.segment == "own")
    assert "Would another model be fairer?" in result.report()._repr_html_()


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"challengers": ["rival", "rival"]}, "listed twice"),
        ({"challengers": "rivel"}, "no column 'rivel' for the challenger"),
        ({"challengers": "region"}, "the challenger must be one"),
        ({"challengers": "said"}, "to 1 and 0, and write --challenger said=1"),
        ({"challengers": "rival=half"}, "'half' is not valid"),
        ({"challengers": "empty"}, "no score on any audited row"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        audit(applicants(300).assign(empty=np.nan, said="yes"), PARITY | keys)


def test_every_spelling_means_the_same():
    spellings = [
        {"challenger": ["a", "b=50%", "c=low:2"]},
        {"challengers": {"a": None, "b": 0.5, "c": {"favorable": "low", "threshold": 2}}},
        {"challengers": [{"column": "a"}, {"b": 0.5}, {"c": "low:2"}]},
    ]
    for keys in spellings:
        assert [own.spelled for own in load_config(LOANS | keys, {}).challengers] == ["a", "b=0.5", "c=low:2"]


def test_the_command_reads_text_and_reports_only_where_it_applies(fairot, tmp_path):
    data = applicants().rename(columns={"rival": "<b>new"})
    data.to_csv(tmp_path / "loans.csv", index=False, sep=";", decimal=",")
    command = [
        "audit",
        tmp_path / "loans.csv",
        *LOAN_FLAGS,
        "--group",
        "ethnicity",
        "--output",
        tmp_path / "out",
    ]
    flags = ["--challenger", "<b>new", "--challenger", "<b>new=0.5"]
    runs = {"without": [], "with": flags, "hidden": [*flags, "--suppress-below", "10"]}
    for run, extra in runs.items():
        assert fairot(*command, "--run-id", run, *extra)[0] == 0
    pages = {run: (tmp_path / "out" / "reports" / f"{run}.html").read_text("utf-8") for run in runs}
    assert "another model" not in pages["without"]
    assert "&lt;b&gt;new=0.5" in pages["with"] and "<b>new" not in pages["with"]
    assert "Tiny" in pages["with"] and "Tiny" not in pages["hidden"] and "another model" in pages["hidden"]
    assert "No challenger is shown to be fairer" in fairot("check", tmp_path / "out", "--run-id", "with")[1]
