"""An audit and a model file of format 1 must open, whole, in every release. Never regenerate them."""

import json
import shutil

import pyarrow.parquet as pq
import pytest
from helpers import ROOT

from fairot_spark.analyses.tables import TABLES
from fairot_spark.models.files import build_model
from fairot_spark.store.reader import Store

FIXTURES = ROOT / "tests" / "fixtures"
AUDIT = FIXTURES / "format-1"


@pytest.mark.parametrize(
    "path", sorted(AUDIT.glob("*/run_id=scored/part-0.parquet")), ids=lambda p: p.parts[-3]
)
def test_every_column_and_row_is_still_read(path):
    name, old = path.parts[-3], pq.ParquetFile(path).read()
    if name != "plan":
        assert all(TABLES[name].schema.field(field.name).type == field.type for field in old.schema)
    assert Store(str(AUDIT)).read(name, "scored") == old.to_pylist()


def test_later_columns_are_null_and_later_tables_empty(monkeypatch):
    monkeypatch.setitem(TABLES, "later", TABLES["features"])
    store = Store(str(AUDIT))
    tables = store.tables(store.require("scored"))
    assert tables["later"] == [] and tables["runs"][0]["engine"] is None
    assert all(set(TABLES[name].names) <= set(row) for name in tables for row in tables[name])


def test_a_table_that_it_had_is_missed(fairot, tmp_path):
    shutil.copytree(AUDIT, tmp_path / "a")
    shutil.rmtree(tmp_path / "a" / "groups" / "run_id=scored")
    code, _, err = fairot("check", tmp_path / "a", "--run-id", "scored")
    assert code == 2 and "damaged" in err


def test_the_commands_open_it(fairot, tmp_path):
    code, out, _ = fairot("check", AUDIT, "--run-id", "scored", "--json")
    assert (code, len(json.loads(out)["tests"])) == (3, 8)
    assert "2026-01-02  modeled" in fairot("history", AUDIT)[1]
    assert fairot("export", AUDIT, "--output", tmp_path / "a.xlsx")[0] == 0
    assert fairot("report", AUDIT, "--output", tmp_path / "r.html")[0] == 0
    assert "modeled" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("path", sorted((FIXTURES / "models-1").glob("*.json")), ids=lambda p: p.name)
def test_model_files_still_load(path):
    assert "debt" in build_model(json.loads(path.read_text())).features
