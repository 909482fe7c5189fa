"""The kinds of value that trip fairness tools, and bad input."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from helpers import rates, rows_of
from pyspark.sql import functions as F

from fairot_spark import InputError, audit


@pytest.fixture
def from_csv(engine, tmp_path):
    def run(data, **config):
        data.to_csv(tmp_path / "rows.csv", index=False)
        return audit(None, {"input": tmp_path / "rows.csv", "groups": "g", **config})

    return run


def test_missing_groups_are_shown_and_real_names_kept(from_csv):
    data = rows_of(
        (4, "NA", 1),
        (4, "None", 0),
        (2, "01", 1),
        (2, "1", 0),
        (3, "", 1),
        (1, "NaN", 0),
        (1, " ", 0),
        columns="g y",
    )
    result = from_csv(data, decision="y")
    assert rates(result, "n") == {"NA": 4, "None": 4, "01": 2, "1": 2, "(unknown)": 5}
    assert (result.tests.n[0], result.runs.rows_no_group[0], result.runs.rows_read[0]) == (12, 5, 17)
    assert "5 rows have no 'g'" in str(result)


def test_float_and_categorical_groups(engine):
    data = pd.DataFrame({"g": [1.0, 1.0, 2.0, np.nan], "y": [True, False, True, True]})
    for frame in (data, data.astype({"g": "category"}), data.astype({"g": "Int8", "y": "uint8"})):
        assert rates(audit(frame, {"groups": "g=2", "decision": "y"})) == {"1": 0.5, "2": 1, "(unknown)": 1}


@pytest.mark.spark_too
def test_text_stored_as_bytes_and_extreme_scores(engine):
    data = rows_of((2, "é".encode(), 1e308), (2, b"b", -1e308), (2, b"b", 0.7), columns="g s")
    with np.errstate(all="ignore"):
        assert rates(audit(data, {"groups": "g", "score": "s", "threshold": 0.5})) == {"é": 1, "b": 0.5}
        huge = pd.DataFrame({"g": ["a", "b"] * 50, "s": np.linspace(-1, 1, 100) * 1.5e308})
        assert "1 test" in audit(huge, {"groups": "g", "score": "s", "threshold": 0}).report()._repr_html_()


def test_spellings_merge_and_are_reported(from_csv):
    data = rows_of(
        (3, "Female", "yes", "TRUE"),
        (1, "FEMALE", "Yes ", "false"),
        (2, "m", "NO", "1"),
        (2, "m", "y", "0.0"),
        columns="g label y",
    )
    result = from_csv(data, decision="y", label="label")
    assert rates(result, "tpr") == {"Female": 0.75, "m": 0}
    assert "'FEMALE', 'Female' are merged as 'Female'" in result.warnings[0]


def test_an_empty_cell_stops_only_its_own_tests(from_csv):
    data = rows_of((5, "a", 1, 1), (5, "a", -1, 0), (5, "b", -1, 1), (3, "b", None, 0), columns="g label y")
    result = from_csv(data, decision="y", label="label")
    assert result.tests.verdict.tolist() == ["pass", "untestable", "fail", "fail"]
    assert result.tests.n.tolist() == [18, 15, 15, 15]
    assert "Group 'b'" in result.tests.note[1]
    assert np.isnan(rates(result, "tpr")["b"])


@pytest.mark.parametrize("as_file", [True, False])
def test_missing_scores_are_counted_and_their_unevenness_told(from_csv, as_file):
    data = rows_of(
        (15, "m", 0.9), (15, "m", 0.1), (6, "f", 0.9), (6, "f", 0.1), (12, "f", float("nan")), columns="g s"
    )
    config = {"groups": "g", "score": "s", "threshold": 0.5}
    result = from_csv(data.astype(object).fillna("NaN"), **config) if as_file else audit(data, config)
    assert rates(result) == {"f": 0.5, "m": 0.5}
    assert "12 rows have no score" in result.warnings[0] and "50.0% of 'f'" in result.warnings[0]


def test_odd_names_nested_fields_decimals_and_nan(spark):
    rows = [("x' OR 1=1 --", Decimal("0.50"), 1.0), ("\x1b[31mb", Decimal("0.49"), float("nan"))] * 3
    structs = [F.struct(F.lit(g).alias("g"), F.lit(s).alias("s"), F.lit(n).alias("n")) for g, s, n in rows]
    frame = spark.range(1).select(F.inline(F.array(*structs)))
    frame = frame.select(F.struct(F.col("g").alias("the group")).alias("person"), "s", "n").toDF(
        "person", "a.b `c` \"d'", "n"
    )
    result = audit(
        frame, {"groups": "person.the group", "score": "a.b `c` \"d'", "threshold": 0.5, "plan": True}
    )
    assert rates(result) == {"x' OR 1=1 --": 1, "\x1b[31mb": 0}
    assert "\x1b" not in str(result)
    with pytest.raises(InputError, match="3 rows have no score"):
        audit(frame, {"groups": "person.the group", "score": "n", "threshold": 0.5})


def test_yaml_values_match_the_text_that_was_meant(engine, tmp_path):
    rows_of((3, "01", "no", "on"), (2, "1", "yes", "off"), (2, "1", "no", "on"), columns="g late y").to_csv(
        tmp_path / "d.csv", index=False
    )
    (tmp_path / "c.yaml").write_text(
        "input: d.csv\ngroups:\n  - g: 01\nlabel: late\npositive: no\ndecision: {column: y, favorable: on}\n"
    )
    result = audit(None, tmp_path / "c.yaml")
    assert result.tests.reference[0] == "01"
    assert rates(result, "positives") == {"01": 3, "1": 2}


@pytest.mark.spark_too
def test_repeated_ids_are_warned_of(engine):
    data = rows_of((3, "a", 1, 7), (1, "b", 0, -7), (1, "b", 0, 71), columns="g y id")
    for frame in (data, data.astype({"id": str})):
        assert "2 rows repeat an id" in audit(frame, {"groups": "g", "decision": "y", "id": "id"}).warnings[0]


SCORED = "--group sex --score score --threshold 0.5"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--group sexx --decision ok", ["no column 'sexx'", "Did you mean 'sex'?"]),
        ("--group same --decision ok", ["'same' has only one group, 'x'"]),
        ("--group sex=femal --decision ok", ["Did you mean 'female'?"]),
        ("--group sex --score grade --threshold 1", ["'grade' holds", "not a number"]),
        (f"{SCORED} --label grade --positive A", ["'grade' must have two values", "'A', 'B', 'C'"]),
        (f"{SCORED} --label credit", ["'1', '2'", "--positive"]),
        (f"{SCORED} --label credit --positive 3", ["never has the value '3'"]),
        ("--group sex --decision grade", ["--decision grade=VALUE"]),
        ("--group id --decision ok", ["'id' has over 1,000 distinct values"]),
        ("--group sex --decision ok --segment id", ["over 5,000 distinct values"]),
        ("--group sex --decision ok --distance margin", ["'margin' holds '-", "cannot be negative"]),
        (f"{SCORED} --frequency-weight score", ["whole rows", "--sampling-weight"]),
        (f"{SCORED} --where same='y'", ["no rows where"]),
        (f"{SCORED} --where nope=1", ["nope"]),
        ("--group sex --score empty --threshold 1", ["None of the 6,000 rows"]),
        ("--group sex --score share --threshold 50", ["--threshold 50%"]),
        ("--group sex --score pay --threshold 5", ["'1,000'", "--decimal"]),
    ],
)
def test_bad_input_exits_2_names_the_cause_and_writes_nothing(engine, fairot, tmp_path, flags, words):
    index = np.arange(6000)
    columns = {"id": index, "sex": np.where(index % 2, "female", "male"), "same": "x", "ok": index % 2}
    columns |= {"score": index / 6000, "grade": np.array(list("ABC"))[index % 3], "credit": 1 + index % 2}
    pd.DataFrame(columns | {"margin": 10 - index, "empty": None, "share": "5%", "pay": "1,000"}).to_csv(
        tmp_path / "d.csv", index=False
    )
    code, out, err = fairot("audit", tmp_path / "d.csv", *flags.split(), "--output", tmp_path / "new" / "out")
    assert (code, out) == (2, "")
    assert all(word in err for word in words), err
    assert not (tmp_path / "new").exists()


def test_too_many_constraints_are_refused(engine):
    index = np.arange(6000)
    data = pd.DataFrame({"g": index % 60, "job": index // 60, "y": index % 7 == 0})
    with pytest.raises(InputError, match="more than 2,000 constraints"):
        audit(data, {"groups": "g", "strata": "job", "decision": "y", "method": "limit"})
