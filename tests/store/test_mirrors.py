import shutil

import pandas as pd
import pytest
from helpers import LOANS, ROOT, loan_frame

from fairot_spark import InputError, audit
from fairot_spark.analyses.tables import TABLES

deltalake = pytest.importorskip("deltalake")


def read(folder, name):
    table = deltalake.DeltaTable(folder / name)
    return pd.DataFrame(table.to_pyarrow_table().to_pydict()), table.version()


def test_a_run_is_exported_once_and_a_replaced_one_takes_its_place(fairot, tmp_path):
    audits, lake = tmp_path / "audits", tmp_path / "lake"
    export = ["export", audits, "--format", "delta", "--output", lake]
    first = audit(loan_frame(), LOANS, output=audits, run_id="one")
    assert fairot(*export)[0] == 0 and "there already" in fairot(*export)[1]
    tests, version = read(lake, "tests")
    assert (list(tests.p_value), version) == (list(first.tests.p_value), 1)
    assert {path.name for path in lake.iterdir()} == set(TABLES)

    audit(loan_frame(), LOANS, output=audits, run_id="two").export(lake, "delta")
    audit(
        loan_frame(),
        groups="sex",
        decision="approved",
        output=audits,
        run_id="one",
        replace=True,
        name=first.runs.name[0],
    )
    assert fairot(*export)[0] == 0
    assert dict(read(lake, "tests")[0].run_id.value_counts()) == {"one": 1, "two": len(first.tests)}


def test_another_audits_run_and_an_older_one_take_no_runs_place(tmp_path):
    older, stored = (audit(loan_frame(rows), LOANS, run_id="one", name="loans") for rows in (300, 400))
    stored.export(tmp_path, "delta")
    with pytest.raises(InputError, match="A newer run 'one'"):
        older.export(tmp_path, "delta")
    with pytest.raises(InputError, match="from the audit 'loans' and not 'cards'"):
        audit(loan_frame(500), LOANS, run_id="one", name="cards").export(tmp_path, "delta")
    assert list(read(tmp_path, "runs")[0].rows_used) == [400]


def test_a_table_that_is_not_fairots_stops_the_export_before_any_is_written(tmp_path):
    deltalake.write_deltalake(tmp_path / "features", pd.DataFrame({"run_id": ["one"], "mine": [1]}))
    with pytest.raises(InputError, match="'features' there is not fairot's"):
        audit(loan_frame(300), LOANS, run_id="one").export(tmp_path, "delta")
    assert [path.name for path in tmp_path.iterdir()] == ["features"]


def test_a_lost_table_is_written_again_and_csv_stays_out_of_the_lake(tmp_path):
    result, lake = audit(loan_frame(300), LOANS), tmp_path / "the lake #1"
    result.export(lake, "delta")
    shutil.rmtree(lake / "tests")
    result.export(lake, "delta")
    assert list((lake / "tests").glob("run_id=*/*.parquet"))
    with pytest.raises(InputError, match="holds Delta tables"):
        result.export(lake)


def test_a_run_whose_export_died_is_not_in_runs_until_it_is_whole(tmp_path, monkeypatch):
    from fairot_spark.store.delta_mirror import DeltaMirror

    result, usual = audit(loan_frame(), LOANS, run_id="one"), DeltaMirror.replace
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(
            DeltaMirror,
            "replace",
            lambda self, name, *rest: 1 / (name != "impact") and usual(self, name, *rest),
        )
        result.export(tmp_path, "delta")
    assert (tmp_path / "tests").exists() and not (tmp_path / "runs").exists()
    result.export(tmp_path, "delta")
    assert len(read(tmp_path, "tests")[0]) == len(result.tests) and len(read(tmp_path, "runs")[0]) == 1


def test_a_run_of_the_first_release_is_exported_and_an_audit_folder_is_no_target(fairot, tmp_path):
    (old,) = (path.parent for path in (ROOT / "tests" / "fixtures").glob("*/runs"))
    assert fairot("export", old, "--format", "delta", "--output", tmp_path / "lake")[0] == 0
    assert len(read(tmp_path / "lake", "tests")[0])
    result = audit(loan_frame(300), LOANS, output=tmp_path / "audits")
    for folder in ("audits", "audits/tests"):
        with pytest.raises(InputError, match="is an audit folder"):
            result.export(tmp_path / folder, "delta")


def test_a_catalog_takes_a_run_once_and_gains_new_columns(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "fairot_spark.store.mirror.TABLES", {name: TABLES[name] for name in ("tests", "runs")}
    )
    spark.sql(f"CREATE SCHEMA fairness LOCATION '{tmp_path}'")
    try:
        spark.sql(
            "CREATE TABLE fairness.tests (test STRING, format_version BIGINT, run_id STRING) USING parquet "
            "PARTITIONED BY (run_id)"
        )
        first, second = (audit(loan_frame(rows), LOANS, engine="local", run_id="one") for rows in (500, 900))
        for result in (first, first, second):
            result.export("fairness", "catalog")
        assert sorted(row.p_value for row in spark.table("fairness.tests").collect()) == sorted(
            second.tests.p_value
        )
        assert [row.rows_used for row in spark.table("fairness.runs").collect()] == [900]
        with pytest.raises(InputError, match="no schema 'absent'"):
            first.export("absent", "catalog")
    finally:
        spark.sql("DROP SCHEMA fairness CASCADE")
