"""Scorecards: how their tables are read, and their distances against every combination of bins."""

import itertools

import numpy as np
import pandas as pd
import pytest
from applying import evaluate

from fairot_spark import InputError, audit, import_model


def card(*rows):
    return pd.DataFrame(rows, columns=["feature", "bin", "points"])


def passes(table, threshold, **columns):
    return evaluate(import_model(table, threshold=threshold), pd.DataFrame(columns))[0].decision.tolist()


@pytest.mark.parametrize("norm", [1, 2, "inf"])
@pytest.mark.parametrize("seed", range(4))
def test_distances_against_every_combination_of_bins(seed, norm):
    rng = np.random.default_rng(seed)
    edges = {name: np.sort(rng.choice(np.arange(1, 30), 3, replace=False)) for name in "abcd"}
    points = {name: rng.integers(-20, 40, 5) + rng.random(5).round(2) * (seed % 2) for name in "abcde"}
    levels, scales = ["p", "q", "r"], dict(zip("abcd", rng.uniform(1, 9, 4)))
    rows = [("e", level, own) for level, own in zip(levels, points["e"])]
    for name, cuts in edges.items():
        bins = [f"[{low}, {high})" for low, high in itertools.pairwise([-np.inf, *cuts, np.inf])]
        rows += [(name, label, own) for label, own in zip([*bins, "missing"], points[name])]
    data = pd.DataFrame({name: rng.uniform(0, 30, 25) for name in "acd"} | {"b": rng.integers(0, 30, 25)})
    data = data.assign(e=rng.choice(levels, 25), d=data.d.where(data.index % 5 > 0))

    def score(rows):
        bins = {name: np.where(rows[name].isna(), 4, np.digitize(rows[name], edges[name])) for name in edges}
        return (
            sum(points[name][bins[name]] for name in edges) + points["e"][rows.e.map(levels.index)]
        ).round(6)

    def cost(trials, row):
        sizes = [np.nan_to_num((trials[name] - row[name]).abs() / scales[name]) for name in edges]
        return np.linalg.norm([*sizes, 0.7 * (trials.e != row["e"])], float(norm), axis=0)

    threshold, expected = float(np.sort(score(data))[10]), []
    for row in data.to_dict("records"):
        options = {
            name: [row[name], *cuts, *(cuts - (1 if name == "b" else 1e-9))] for name, cuts in edges.items()
        }
        options["c"] = [value for value in options["c"] if value >= row["c"]]
        options["d"] = [np.nan] if np.isnan(row["d"]) else options["d"]
        trials = pd.DataFrame(itertools.product(*options.values(), levels), columns=list("abcde"))
        across = (score(trials) >= threshold) != (score(pd.DataFrame([row]))[0] >= threshold)
        expected.append(cost(trials, row)[across].min(initial=np.inf))

    file = import_model(card(*rows), threshold=threshold)
    file["cost"] = {"norm": norm, "scales": scales, "penalty": 0.7, "directions": {"c": "up"}}
    found, moved = evaluate(file, data)
    np.testing.assert_array_equal(found.decision, score(data) >= threshold)
    np.testing.assert_allclose(found.distance, expected, atol=1e-8)
    np.testing.assert_array_equal(score(moved) >= threshold, ~found.decision[moved.index])
    np.testing.assert_allclose(cost(moved, data.loc[moved.index]), found.distance[moved.index])
    np.testing.assert_allclose(found.parts[moved.index], found.distance[moved.index])


@pytest.mark.parametrize(
    ("bins", "expected"),
    [
        (["(-inf, 25)", "[25, 35)", "[35, inf)"], [0, 1, 1, 1, 0]),
        (["[-inf,25.0)", "[25.0,35.0)", "[35.0,inf)"], [0, 1, 1, 1, 0]),
        (["(-inf, 25]", "(25, 35]", "(35, inf]"], [0, 0, 1, 1, 1]),
        (["< 25", "25 <= age < 35", ">= 35"], [0, 1, 1, 1, 0]),
        (["age ≤ 25", "25 < x ≤ 35", "Age > 35"], [0, 0, 1, 1, 1]),
        (["under 25", "25–34", "35+"], [0, 1, 1, 1, 0]),
        (["up to 24", "25 to 34", "35 or more"], [0, 1, 1, 1, 0]),
        (["low -< 25", "25 -< 35", "35 - high"], [0, 1, 1, 1, 0]),
        (["<25", ">=25 and <35", "else"], [0, 1, 1, 1, 0]),
        (["< $0.025k", "$25 - $34.50", "[35,1000)"], [0, 1, 1, 1, 0]),
        (["0 - 24", "25 - 1,000", "26"], [0, 1, 0, 1, 1]),
    ],
    ids=str,
)
def test_the_ways_of_writing_an_interval(bins, expected):
    table = card(*zip(["age"] * 3, bins, [0, 1, 0]))
    assert passes(table, 1, age=[24, 25, 26, 34, 35]) == list(map(bool, expected))


@pytest.mark.parametrize(
    "joined", ["own, family", "own%,%family", "['own' 'family']", "own | family", "{own; family}"]
)
def test_the_ways_of_joining_levels(joined):
    table = card(("home", joined, 5), (None, "rent", 0), (None, "Missing", 5), (None, "else", 0))
    assert passes(table, 5, home=["Own", "family ", "rent", None, "tent"]) == [True, True, False, True, False]


def test_points_add_as_decimals_and_base_points_count():
    table = card(
        ("basepoints", None, 100), ("a", "< 50%", 0.1), ("a", ">= 50%", 0), ("b", "1", 0.7), ("b", "2", 0)
    )
    assert passes(table, 100.8, a=[0.4, 0.5, 0.4], b=[1, 1, 2]) == [True, False, False]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("age", "18-25", 1), ("age", "25-35", 2)], "'18-25' and '25-35' of 'age' overlap"),
        ([("age", "< 25", 1), ("age", "older", 2)], "'older' of 'age' is no interval"),
        ([("age", "[35, 25)", 1)], "holds no value"),
        ([("home", "own, rent", 1), ("home", "rent", 2)], "'rent' is in two bins"),
        ([("age", "< 25", "ten")], "'ten' as its points"),
        ([("base points", None, None), ("age", "< 25", 1)], "'' as its points"),
        ([("age", "< 25", None)], "'' as its points"),
    ],
)
def test_unclear_tables_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        import_model(card(*rows), threshold=1)


def test_a_table_from_the_command_line_with_rows_in_no_bin(engine, fairot, tmp_path):
    (tmp_path / "card.csv").write_text(
        "Our scorecard\n\nCharacteristic;Attribute;Points\nage;18-29;10,5\n;30+;20\nhome;own;5\n;rent;0\n"
    )
    rows = (
        [("f", 20, "own")] * 30
        + [("f", 40, "rent")] * 10
        + [("m", 20, "rent")] * 10
        + [("m", 31, "own")] * 30
    )
    rows += [("f", 17, "own")] * 3 + [("m", 40, "tent")] * 2
    pd.DataFrame(rows, columns=["sex", "age", "home"]).to_csv(tmp_path / "rows.csv", index=False)
    flags = [
        "audit",
        tmp_path / "rows.csv",
        "--group",
        "sex",
        "--model",
        tmp_path / "card.csv",
        "--output",
        tmp_path,
    ]
    code, _, err = fairot(*flags)
    assert code == 2 and "--threshold" in err
    code, out, err = fairot(*flags, "--threshold", 20)
    assert code == 0, err
    assert "3 rows are in no bin of 'age', such as '17'" in out and "2 rows are in no bin of 'home'" in out
    assert pd.read_parquet(tmp_path / "groups").set_index("group").selection_rate.to_dict() == {
        "f": 0.25,
        "m": 0.75,
    }


@pytest.mark.parametrize(
    ("favorable", "rate"), [("high", 0.5), ("above", 0.25), ("low", 0.5), ("at-most", 0.75)]
)
def test_rows_on_the_cut_off(favorable, rate):
    file = import_model(card(*(("x", str(x), x) for x in range(4))), threshold=0)
    data = pd.DataFrame({"x": np.arange(80) % 4, "g": np.arange(80) // 40})
    result = audit(data, {"groups": "g", "model": file, "threshold": 2, "favorable": favorable})
    assert result.groups.selection_rate.tolist() == [rate, rate]


def test_a_column_that_fits_no_bin_is_named():
    file = import_model(card(("home", "own", 1), ("home", "rent", 0)), threshold=1)
    with pytest.raises(InputError, match="4 rows are in no bin of 'home', such as 'O'"):
        audit(pd.DataFrame({"home": list("ORRO"), "g": list("aabb")}), {"groups": "g", "model": file})


def audited(rows, values):
    data = pd.DataFrame({"x": values * 20, "g": np.repeat(["a", "b"], 10 * len(values))})
    return audit(
        data, {"groups": "g", "model": import_model(card(*(("x", *row) for row in rows)), threshold=1)}
    )


@pytest.mark.parametrize(
    ("rows", "values", "message"),
    [
        ([("18-25 years", 0), ("else", 1)], [20, 30], "No value of 'x', such as '20'"),
        ([("Yes", 0), ("else", 1)], [True, False], "No value of 'x', such as 'false'"),
        ([("< 30%", 1), (">= 30%", 0)], [0, 20, 45], "percentages, in which 30% is 0.3"),
        ([("< 0,3", 1), ("else", 0)], [0.2, 0.4], "decimal comma"),
        ([("< 0,300", 1), ("else", 0)], [0.2, 0.4], "decimal comma"),
    ],
)
def test_bins_that_cannot_be_meant_for_the_column_are_refused(rows, values, message):
    with pytest.raises(InputError, match=message):
        audited(rows, values)


@pytest.mark.spark_too
def test_bins_that_tell_no_rows_apart_get_a_warning(engine):
    for rows, values, message in [
        ([("< 30", 1), (">= 30", 0)], [0.2, 0.45], "All values of 'x', from 0.2 to 0.45, are in one bin"),
        ([("owner", 1), ("else", 0)], ["own", "rent"], "No value of 'x', such as 'own'"),
    ]:
        assert message in audited(rows, values).runs.warnings[0][0]


def test_bins_that_fit_get_no_warning():
    assert not len(audited([("< 30%", 1), (">= 30%", 0)], [0.2, 0.45, 1.2]).runs.warnings[0])
    assert not len(audited([("18-25 years", 1), ("else", 0)], ["18-25 years", "older"]).runs.warnings[0])


def test_a_closing_sign_belongs_to_both_ends():
    assert passes(card(("x", "10-20%", 1), ("x", "else", 0)), 1, x=[0.09, 0.1, 0.2]) == [False, True, True]
    assert passes(card(("x", "20-50k", 1), ("x", "else", 0)), 1, x=[30, 30_000]) == [False, True]
    assert passes(card(("x", "500-1k", 1), ("x", "else", 0)), 1, x=[499, 500]) == [False, True]


def test_words_for_missing_in_the_table_and_in_the_data():
    table = card(("x", "own", 0), ("x", "Missing", 1), ("x", "else", 0))
    assert passes(table, 1, x=["Missing", "MISSING", None, "tent"]) == [True, True, True, False]
    table = card(("x", "['NA' 'EU']", 1), ("x", "['AS']", 1), ("x", "Special", 0), ("x", "Missing", 0))
    found = evaluate(import_model(table, threshold=1), pd.DataFrame({"x": ["NA", None]}))[0]
    assert found.decision.tolist() == [True, False] and found.distance[0] == np.inf


def test_a_category_can_change_to_else():
    table = card(("n", "< 5", 0), ("n", ">= 5", 0), ("record", "bankrupt", 0), ("record", "all other", 9))
    data = pd.DataFrame({"n": [1, 9], "record": ["bankrupt", "clean"]})
    file = import_model(table, threshold=5)
    found, moved = evaluate(file, data)
    assert found.distance.tolist() == [1, 1] and moved.record.tolist() == ["else", "bankrupt"]
    file["cost"] = {"allowed": {"record": [["else", "bankrupt"]]}}
    assert evaluate(file, data)[0].distance.tolist() == [np.inf, 1]
