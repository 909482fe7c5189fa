"""What is concluded, and said, where groups are probabilities."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT
from proxy_rows import config, names, people
from scipy import stats

from fairot_spark import Criterion, InputError, audit, projection_test
from fairot_spark.cli.demo import loans, write_example

PARITY = {"criteria": "statistical_parity"}


def one(table, **equal):
    (row,) = table.loc[(table[list(equal)] == pd.Series(equal)).all(axis=1)].to_dict("records")
    return row


def test_both_estimates_and_the_test_are_those_of_least_squares():
    frame = people(6000, 4, gap=0.2)
    chances, decision = frame[names(4)].to_numpy(), (frame.score >= 0).to_numpy(float)
    result = audit(frame, config(4, reference="g0", **PARITY))
    fitted, left = np.linalg.lstsq(chances, decision)[:2]
    weighted = decision @ chances / chances.sum(axis=0)
    assert list(result.groups.selection_rate) == pytest.approx(weighted)
    assert list(result.groups.regression_selection_rate) == pytest.approx(fitted)
    explained = 1 - left[0] / (len(frame) * decision.var())
    assert result.tests.p_value[0] == pytest.approx(stats.chi2.sf(len(frame) * explained, 3))

    row, contrast = one(result.comparisons, group="g3"), np.array([1, 0, 0, -1])
    influences = {
        "gap": chances * (decision[:, None] - weighted) / chances.sum(axis=0) @ contrast,
        "regression_gap": np.linalg.pinv(chances).T @ contrast * (decision - chances @ fitted),
    }
    for name, influence in influences.items():
        half = (row[f"{name}_high"] - row[f"{name}_low"]) / 2
        assert half == pytest.approx(1.96 * np.linalg.norm(influence), rel=0.01)


@pytest.mark.parametrize("limit", [{}, {"tolerance": 0.1}, {"min_ratio": 0.8}])
def test_certain_probabilities_give_the_audit_of_known_groups(limit):
    frame = people(2500, 3, gap=0.4)
    frame = frame.assign(
        **{name: frame.true == g for g, name in enumerate(names(3))}, race="g" + frame.true.astype(str)
    )
    keys = config(3, method="score", sweep=False, **limit)
    estimated, known = audit(frame, keys), audit(frame, keys | {"groups": "race"})
    for table, columns in {
        "tests": ["n", "statistic", "p_adjusted", "verdict", "gap", "ratio", "within_limit", "rows_moved"],
        "comparisons": ["group", "reference", "n", "rate", "gap_low", "ratio_high", "beyond_tolerance"],
        "groups": ["group", "n", "selected", "tpr", "precision_low", "impact_ratio_high"],
    }.items():
        pd.testing.assert_frame_equal(
            getattr(estimated, table)[columns], getattr(known, table)[columns], rtol=1e-6
        )


def test_one_correction_covers_known_and_estimated_groups():
    tests = audit(people(2000, 2, gap=0.3), config(2, beside=["sex"], **PARITY)).tests.sort_values("p_value")
    assert list(tests.attribute) == ["race", "sex"] and list(tests.estimated) == [True, None]
    assert tests.p_adjusted.iloc[0] == pytest.approx(2 * tests.p_value.iloc[0])


@pytest.mark.parametrize("limit", [{"tolerance": 0.2}, {"min_ratio": 0.7}])
def test_a_limit_is_not_passed_on_the_weighted_estimate_alone(limit, fairot, tmp_path):
    frame = people(20_000, 2, spread=0.7)
    rates = (frame.score >= 0).groupby(frame.true).mean()
    assert rates[0] - rates[1] > 0.25 and rates[1] / rates[0] < 0.6
    result = audit(frame, config(2, output=str(tmp_path), run_id="r", **PARITY, **limit))
    test = one(result.tests, attribute="race")
    assert test["gap_high"] < 0.2 and test["ratio_low"] > 0.7
    assert (test["verdict"], test["within_limit"], test["regression_beyond"]) == ("untestable", False, True)
    headline, figures = repr(result).splitlines()[:2]
    assert (
        "beyond the limit by the regression estimate" in headline
        and "estimated from probabilities" in figures
    )
    name, scale = ("gap", "{:.1%}") if "tolerance" in limit else ("ratio", "{:.3f}")
    assert all(scale.format(test[own]).rstrip("%") in figures for own in (name, f"regression_{name}"))
    assert figures in (tmp_path / "reports" / "r.html").read_text(encoding="utf-8")
    assert fairot("check", tmp_path)[0] == 4
    code, said, _ = fairot("check", tmp_path, "--strict")
    assert code == 5 and "estimates disagree" in said


def test_within_a_limit_needs_both_estimates():
    frame = people(20_000, 2, gap=0.2, spread=0.7)
    regression = audit(frame, config(2, **PARITY)).tests.regression_gap[0]
    tests = [{"tolerance": round(regression + step, 3)} for step in (-0.005, 0.01, 0.05)]
    result = audit(frame, config(2, tests=tests, calibrated=True, **PARITY))
    assert (result.tests.gap_high < result.tests.tolerance).all() and set(result.tests.verdict) == {"pass"}
    assert list(result.tests.within_limit) == [False, False, True]
    assert repr(result).startswith(
        "No test failed, but 1 is beyond the limit by the regression estimate and 1 is"
    )


def test_a_faint_group_does_not_put_fair_decisions_beyond_the_limit():
    frame, rng = people(20_000, 2, gap=0), np.random.default_rng(1)
    frame = frame.assign(g2=rng.uniform(0.01, 0.02, len(frame)), region=frame.id % 5)
    result = audit(frame, config(3, min_ratio=0.8, segment="region", **PARITY))
    assert (result.tests.regression_ratio < 0.8).sum() >= 3 and not result.tests.regression_beyond.any()
    assert repr(result).startswith("No test failed, but 5 are inconclusive and the probabilities of race")


def test_chance_among_rare_groups_is_not_called_beyond_the_limit():
    frame, rng = people(40_000, 2, gap=0).assign(region=lambda f: f.id % 20), np.random.default_rng(1)
    chances = rng.dirichlet([0.4, 0.03, 0.02, 0.02, 0.02], len(frame))
    frame = frame.assign(**{f"g{index}": column for index, column in enumerate(chances.T)})
    keys = config(5, min_ratio=0.8, segment="region", threshold=0.6, **PARITY)
    fair = audit(frame, keys).tests
    assert (fair.regression_ratio < 0.8).sum() >= 10 and not fair.regression_beyond.any()
    assert set(fair.verdict) == {"pass"} and not fair.within_limit.any()
    unfair = audit(frame.assign(score=frame.score - 0.7 * frame.g1), keys | {"segment": None}).tests
    assert unfair.regression_beyond[0]


def test_groups_that_regression_cannot_tell_apart_get_no_figure(tmp_path):
    tracts = np.array([[0.7, 0.2, 0.1, 0], [0.1, 0.5, 0.4, 0]])[np.arange(2000) % 2]
    frame = pd.DataFrame(tracts, columns=names(4)).assign(label=1)
    frame["score"] = np.random.default_rng(0).normal(frame.g0 - 0.4)
    result = audit(frame, config(4, output=str(tmp_path), run_id="r", **PARITY))
    assert "regression gives no usable figure" in repr(result).splitlines()[1]
    assert "any probability of 'g3'" in result.warnings[0]
    assert "the shortfalls larger" in (tmp_path / "reports" / "r.html").read_text(encoding="utf-8")


def test_the_blind_spot_is_on_the_scale_of_true_gaps():
    frame = people(4000, 2, gap=0, spread=0.7)
    unseen = audit(frame, config(2, **PARITY)).tests.detectable_gap_all[0]
    error = 0.5 / (frame.g1.std() * len(frame) ** 0.5)
    assert unseen == pytest.approx((1.96 + 0.84) * error, rel=0.03)


@pytest.mark.parametrize("limit", [{}, {"tolerance": 0.05}])
def test_constant_probabilities_never_pass(limit):
    test = one(
        audit(people(500, 2).assign(g0=0.7, g1=0.3), config(2, **PARITY, **limit)).tests, attribute="race"
    )
    assert test["verdict"] == "untestable" and "same in every row" in test["caveats"][0]


def test_groups_that_cannot_be_told_apart_are_blind_spots():
    frame = people(5000, 2, gap=0).assign(g2=lambda f: f.g1 / 2, g1=lambda f: f.g1 / 2)
    test = one(audit(frame, config(3, tolerance=0.2, **PARITY)).tests, attribute="race")
    assert (test["verdict"], test["within_limit"]) == ("pass", False)
    assert {"g1", "g2"} <= set(test["blind_groups"])


def test_a_group_with_no_probability_in_a_segment():
    frame = people(2000, 3)
    east = frame.region == "east"
    frame = frame.assign(g0=frame.g0 + frame.g1 * east, g1=frame.g1 * ~east)
    result = audit(frame, config(3, segment="region", **PARITY))
    assert dict(zip(result.tests.segment, result.tests.constraints)) == {"east": 1, "west": 2}


@pytest.mark.parametrize("written", ["whole percents", "percent signs", "two columns as one"])
def test_ways_to_write_probabilities(written, engine, tmp_path):
    frame = people(1000, 3, digits=2)
    keys, path = config(3, **PARITY), tmp_path / "rows.csv"
    expected = audit(frame, keys)
    percents = (100 * frame[names(3)]).round().astype(int)
    if written == "two columns as one":
        frame = frame.assign(more=frame.g2 / 2, g2=frame.g2 / 2)
        keys["groups"][0]["probabilities"]["g2"] = ["g2", "more"]
    else:
        frame[names(3)] = percents if written == "whole percents" else percents.astype(str) + "%"
    frame.to_csv(path, index=False)
    result = audit(None, keys | {"input": str(path)})
    assert result.warnings == [] and result.runs.rows_used[0] == 1000
    assert result.tests.statistic[0] == pytest.approx(expected.tests.statistic[0])


def damaged():
    frame = people(1000, 3)
    frame.loc[:9, names(3)] = np.nan
    frame.loc[10:14, names(3)] = 0
    frame.loc[15:21, names(3)] = 0.3
    frame.loc[22, names(3)] = 1.5, -0.5, 0
    frame.loc[23, names(3)] = np.inf, 0, 0
    frame.loc[24, names(3)] = 0.5, np.nan, 0.5
    return frame


@pytest.mark.spark_too
def test_rows_without_usable_probabilities_are_counted(engine):
    frame = damaged()
    result, kept = audit(frame, config(3, **PARITY)), audit(frame[24:].fillna(0), config(3, **PARITY))
    assert [warning[:30] for warning in result.warnings] == [
        "15 rows have no probabilities ",
        "9 rows have probabilities of '",
    ]
    assert (result.runs.rows_no_group[0], one(result.groups, status="unknown")["n"]) == (24, 24)
    assert result.tests.statistic[0] == pytest.approx(kept.tests.statistic[0])
    beside = audit(frame.assign(sex=frame.sex.where(frame.id >= 5)), config(3, beside=["sex"], **PARITY))
    assert beside.runs.rows_no_group[0] == 5


def test_arrays_agree_with_an_audit():
    frame = damaged()
    test = one(audit(frame, config(3, criteria="equalized_odds", tolerance=0.02)).tests, attribute="race")
    found = projection_test(
        frame.score >= 0,
        frame.score.abs(),
        None,
        frame.label,
        "equalized_odds",
        tolerance=0.02,
        probabilities=frame[names(3)],
    )
    found = pickle.loads(pickle.dumps(found))
    for name in ("statistic", "n", "gap", "gap_high", "regression_gap", "regression_gap_low"):
        assert getattr(found, name) == pytest.approx(test[name])
    assert found.pvalue == pytest.approx(test["p_value"]) and "15 rows have no probabilities" in found.note
    assert not found.plan[:24].any()


def test_labels_that_are_missing_unevenly():
    frame = people(3000, 2)
    result = audit(frame.assign(label=frame.label.astype(float).where(frame.g1 < 0.6)), config(2))
    assert any("no label fall unevenly across 'race'" in warning for warning in result.warnings)
    assert not any("no sign" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"min_group_size": 20}, "min_group_size"),
        ({"method": "paper"}, "method 'paper'"),
        ({"beside": ["sex"], "joint": True}, "joint"),
        ({"beside": ["sex"], "intersect": True}, "intersect"),
        ({"criteria": [Criterion("own", lambda g, y: [1], lambda u, z: [0])]}, "your own criterion"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(keys, named):
    with pytest.raises(
        InputError, match=f"'race' are given as probabilities, which does not work with {named}"
    ):
        audit(people(50, 2), config(2, **keys))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda f: f.assign(g1=0.0), "is a column missing"),
        (lambda f: f.assign(g0=np.nan, g1=np.nan), "No row has probabilities"),
        (
            lambda f: f.assign(g0=f.g0.where(f.score > 0), g1=f.g1.where(f.score > 0)),
            "every decision is the same",
        ),
        (lambda f: f.assign(g0="high"), "not a number"),
        (lambda f: f.drop(columns="g1"), "no column 'g1'"),
    ],
)
def test_probabilities_that_cannot_be_used(change, words):
    with pytest.raises(InputError, match=words):
        audit(change(people(300, 2, spread=2)), config(2))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reference": "c"}, "no group 'c'"),
        ({"group": ["a", "b"]}, "either group or probabilities"),
        ({"probabilities": {"a": [1, 1]}}, "2 to 12 groups"),
        ({"probabilities": {"a": [1], "b": [0]}}, "shape"),
        ({"probabilities": np.eye(2)}, "mapping"),
    ],
)
def test_arrays_are_refused_clearly(options, words):
    given = {"group": None, "probabilities": {"a": [0.2, 0.9], "b": [0.8, 0.1]}} | options
    with pytest.raises(InputError, match=words):
        projection_test([0, 1], None, criterion="statistical_parity", **given)


def test_flags_history_and_the_sequential_test(fairot, tmp_path):
    flags = ["--group", "race=g0", "--probabilities", "race=g0:g0", "--probabilities", "race=g1:g1"]
    flags += ["--score", "score", "--threshold", "0", "--name", "daily", "--output", tmp_path / "out"]
    flags += ["--unknown", "g1=-1"]
    for day in (1, 2, 3):
        people(1500, 2, seed=day).to_parquet(path := tmp_path / f"{day}.parquet")
        assert fairot("audit", path, *flags, "--as-of", f"2026-01-0{day}")[0] == 0
    assert len(json.loads(fairot("history", tmp_path / "out", "--json")[1])) == 3
    code, said, _ = fairot("check", tmp_path / "out", "--sequential")
    assert code == 3 and "weighted" in said


@pytest.mark.parametrize("model", [None, "linear.json", "tree.json"])
def test_the_example(model, tmp_path):
    write_example(tmp_path / "loans.parquet", loans(5000))
    keys = yaml.safe_load((ROOT / "conf" / "proxy.yaml").read_text()) | {
        "input": str(tmp_path / "loans.parquet")
    }
    if model:
        keys = {key: value for key, value in keys.items() if key not in ("score", "threshold")}
        keys |= {"model": str(ROOT / "conf" / "models" / model), "groups": keys["groups"][:1], "plan": True}
    result = audit(None, keys | {"id": "id"})
    assert model or result.tests.query("attribute == 'ethnicity'").verdict.iloc[0] == "fail"
    assert "Groups estimated from probabilities" in result.report()._repr_html_()
    if model:
        assert result.features.cost.sum() == pytest.approx(result.tests.statistic.sum())


def test_two_proxies_beside_many_known_attributes():
    frame = people(900, 3).assign(
        old=lambda f: f.id % 7 / 6, young=lambda f: 1 - f.old, a=lambda f: f.id % 2, b=lambda f: f.id % 3
    )
    age = {"name": "age", "probabilities": {"old": "old", "young": "young"}}
    result = audit(frame, config(3, beside=[age, "sex", "region", "a", "b"], plan=True, **PARITY))
    for name, groups in (("race", config(3)["groups"]), ("age", [age])):
        alone = audit(frame, config(3, **PARITY) | {"groups": groups}).tests
        assert one(result.tests, attribute=name)["statistic"] == pytest.approx(alone.statistic[0])
    assert result.runs.rows_used[0] == 900 and len(set(result.plan_table()["test"].to_pylist())) == 6


def test_counts_and_the_best_few_decide_as_rows_do():
    frame = people(600, 2, digits=1).assign(yes=lambda f: f.score.rank(ascending=False) <= 100)
    groups = {"groups": config(2)["groups"]}
    expected = audit(frame, groups | {"decision": "yes"}).tests
    counts = frame.groupby(names(2)).yes.agg(hired="sum", applied="size").reset_index()
    counted = audit(counts, groups | {"selected": "hired", "applicants": "applied"}).tests
    assert (counted.p_value[0], counted.statistic[0]) == pytest.approx(
        (expected.p_value[0], expected.statistic[0])
    )
    assert audit(frame, groups | {"score": "score", "top": 100}).tests.p_value[0] == pytest.approx(
        expected.p_value[0]
    )
