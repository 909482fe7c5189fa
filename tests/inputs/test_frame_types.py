"""Frames whose types Arrow or the engines lack."""

import gc
import pickle
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fairot_spark import audit

PEOPLE = {"sex": ["F"] * 20 + ["M"] * 20, "score": [0.7] * 5 + [0.2] * 15 + [0.7] * 15 + [0.2] * 5}
CONFIG = {"groups": ["sex"], "score": "score", "threshold": 0.7, "sweep": False}


def rates(frame):
    groups = audit(frame, CONFIG).groups
    return dict(zip(groups["group"], groups["selection_rate"]))


def test_categories_of_float32_meet_the_threshold(engine):
    frame = pd.DataFrame(PEOPLE).astype({"score": "float32"}).astype({"score": "category"})
    assert rates(frame) == {"F": 0.25, "M": 0.75}


@pytest.mark.parametrize("digits", [10, 50])
def test_wide_decimals(engine, digits):
    scores = pa.array([Decimal(str(score)) for score in PEOPLE["score"]], pa.decimal256(digits, 2))
    assert rates(pa.table(PEOPLE | {"score": scores})) == {"F": 0.25, "M": 0.75}


def test_polars_objects_and_long_integers(engine):
    polars = pytest.importorskip("polars")
    objects = polars.Series(PEOPLE["sex"], dtype=polars.Object)
    assert rates(polars.DataFrame(PEOPLE | {"sex": objects})) == {"F": 0.25, "M": 0.75}
    codes = polars.Series([1] * 20 + [2] * 20, dtype=polars.Int128)
    assert rates(polars.DataFrame(PEOPLE | {"sex": codes}).lazy()) == {"1": 0.25, "2": 0.75}


def test_a_copied_result_keeps_its_plan():
    result = audit(
        pd.DataFrame(PEOPLE).assign(id=range(40)), CONFIG | {"id": "id", "plan": True, "engine": "local"}
    )
    plan, saved = result.plan_table(), pickle.dumps(result)
    del result
    gc.collect()
    assert len(plan) and pickle.loads(saved).plan_table() == plan


def test_nan_scores_in_parquet_are_left_out(engine, tmp_path):
    """The file's statistics do not show them."""
    people = {"sex": [*PEOPLE["sex"], "F", "M"], "score": [*PEOPLE["score"], float("nan"), float("nan")]}
    pq.write_table(pa.table(people), tmp_path / "d.parquet")
    result = audit(None, CONFIG | {"input": tmp_path / "d.parquet"})
    assert result.runs.rows_no_decision[0] == 2
    assert sorted(result.groups["selection_rate"]) == [0.25, 0.75]
