"""Tables that were overwritten, compacted and deleted from give their live rows, or a refusal."""

import json
import shutil
import sys
from datetime import date
from unittest.mock import Mock

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from opened import opened

from fairot_spark import InputError
from fairot_spark.config.load import load_config
from fairot_spark.inputs.locate import locate
from fairot_spark.inputs.record import input_record

FIRST, SECOND = date(2026, 3, 1), date(2026, 3, 2)


def rows(ids, day):
    return pa.table({"id": ids, "day": [day] * len(ids), "office": ["0é 1"] * len(ids)})


def write_delta(path, **options):
    from deltalake import DeltaTable, write_deltalake

    write_deltalake(path, rows([0, 1], FIRST), partition_by=["day", "office"], **options)
    write_deltalake(path, rows([2, 3], FIRST), mode="overwrite", **options)
    write_deltalake(path, rows([4], FIRST), mode="append", **options)
    write_deltalake(path, rows([5, 6], SECOND), mode="append", **options)
    DeltaTable(path, **options).optimize.compact()
    DeltaTable(path, **options).delete("id = 6")
    return path


@pytest.fixture
def delta(tmp_path):
    return write_delta(tmp_path / "lake" / "my table")


def iceberg_table(folder, warehouse=None, **properties):
    from pyiceberg.catalog.sql import SqlCatalog

    catalog = SqlCatalog(
        "test", uri=f"sqlite:///{folder}/c.db", warehouse=warehouse or f"file://{folder}", **properties
    )
    catalog.create_namespace("db")
    table = catalog.create_table("db.t", rows([0], FIRST).schema)
    with table.update_spec() as spec:
        spec.add_identity("day")
    table.append(rows([0, 1], FIRST))
    table.overwrite(rows([2, 3, 4], FIRST))
    table.append(rows([5, 6], SECOND))
    table.delete("id = 6")
    return table


@pytest.fixture
def iceberg(tmp_path):
    return iceberg_table(tmp_path)


def config_of(source, **keys):
    return load_config({"input": source, "group": "id", "decision": "id"} | keys, {})


@pytest.mark.spark_too
def test_delta(engine, delta):
    assert opened(delta, "id day office").rows == [
        (i, FIRST if i < 5 else SECOND, "0é 1") for i in (2, 3, 4, 5)
    ]
    assert opened(delta, "id day").rows[-1] == (5, SECOND)
    assert opened(delta, "id", where="day = '2026-03-02'").values == [5]
    assert opened(delta, "id", version=0).values == [0, 1]
    assert opened({"path": delta, "options": {"versionAsOf": 1}, "format": "delta"}, "id").values == [2, 3]


@pytest.mark.spark_too
def test_a_path_inside_delta_gives_live_rows(engine, delta):
    for path in ("day=2026-03-01", "day=*01/*/*.parquet"):
        assert opened({"path": f"{delta}/{path}", "format": "parquet"}, "id").values == [2, 3, 4]


def test_removed_files_and_tables_below_the_path_are_refused(delta):
    removed = next(
        path for path in delta.rglob("part*.parquet") if 0 in pq.ParquetFile(path).read()["id"].to_pylist()
    )
    with pytest.raises(InputError, match="no live rows"):
        opened(removed, "id")
    for above in (delta.parent, f"{delta.parent}/*/day=*", f"{delta.parent}/*/*/*/*.parquet"):
        with pytest.raises(InputError, match="from the Delta table"):
            opened(above, "id")
    with pytest.raises(InputError, match="--version up to 5"):
        opened(delta, "id", version=9)


def test_one_snapshot_serves_the_whole_run(delta):
    from deltalake import write_deltalake

    config = config_of(delta, where="day = '2026-03-01'")
    before, files = input_record(config), locate(config.input).files
    write_deltalake(delta, rows([7], SECOND), mode="append")
    assert locate(config.input).files == files
    after = input_record(config_of(delta, where="day = '2026-03-01'"))
    assert (before.snapshot, after.snapshot) == ("Delta version 5", "Delta version 6")
    assert before.fingerprint == after.fingerprint and before.files == 1


def commit(table, *actions):
    number = len(list((table / "_delta_log").glob("*.json")))
    (table / "_delta_log" / f"{number:020}.json").write_text("\n".join(map(json.dumps, actions)))


@pytest.mark.spark_too
def test_deletion_vectors_are_refused_by_name(engine, tmp_path):
    from deltalake import write_deltalake

    write_deltalake(
        tmp_path, pa.table({"id": range(40)}), configuration={"delta.enableDeletionVectors": "true"}
    )
    assert len(opened(tmp_path, "id").values) == 40  # allowed, but not used yet
    log = map(json.loads, next((tmp_path / "_delta_log").glob("*.json")).read_text().splitlines())
    add = next(action["add"] for action in log if "add" in action)
    # The inline example of Delta's protocol.
    vector = {"storageType": "i", "pathOrInlineDv": "^Bg9^0rr910000000000iXQKl0rr91000f55c8Xg0@@D72lkbi5=-{L"}
    vector |= {"sizeInBytes": 44, "cardinality": 6}
    commit(
        tmp_path,
        {"remove": {"path": add["path"], "dataChange": True}},
        {"add": add | {"deletionVector": vector}},
    )
    with pytest.raises(InputError, match="has deletion vectors"):
        opened(tmp_path, "id")


def test_column_mapping_is_refused_by_name(tmp_path):
    from deltalake import write_deltalake

    write_deltalake(tmp_path, pa.table({"id": [1]}))
    log = map(json.loads, next((tmp_path / "_delta_log").glob("*.json")).read_text().splitlines())
    about = next(action["metaData"] for action in log if "metaData" in action)
    mapping = {"delta.columnMapping.id": 1, "delta.columnMapping.physicalName": "id"}
    schema = {
        "type": "struct",
        "fields": [{"name": "key", "type": "long", "nullable": True, "metadata": mapping}],
    }
    about |= {"schemaString": json.dumps(schema), "configuration": {"delta.columnMapping.mode": "name"}}
    commit(tmp_path, {"protocol": {"minReaderVersion": 2, "minWriterVersion": 5}}, {"metaData": about})
    with pytest.raises(InputError, match=r"column mapping.*renamed"):
        opened(tmp_path, "key")


def test_a_missing_package_is_named(delta, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(InputError, match=r"fairot-spark\[delta\]"):
        opened(delta, "id")


@pytest.mark.spark_too
def test_iceberg(engine, iceberg):
    assert opened(iceberg.location(), "id day").rows == [(2, FIRST), (3, FIRST), (4, FIRST), (5, SECOND)]
    assert opened(iceberg.metadata_location, "id", where="day > '2026-03-01'").values == [5]
    assert opened(iceberg.location(), "id", version=iceberg.snapshots()[0].snapshot_id).values == [0, 1]
    record = input_record(config_of(iceberg.location(), where="day > '2026-03-01'"))
    assert (record.snapshot, record.files) == (
        f"Iceberg snapshot {iceberg.current_snapshot().snapshot_id}",
        1,
    )


def test_iceberg_paths_that_could_give_stale_rows_are_refused(iceberg, tmp_path):
    for inside in ("data", "data/day=2026-03-01", "data/*/*.parquet", "*/day=*", ".."):
        with pytest.raises(InputError, match="from the Iceberg table"):
            opened(f"{iceberg.location()}/{inside}", "id")
    shutil.copytree(iceberg.location().removeprefix("file://"), tmp_path / "copy")
    with pytest.raises(InputError, match="copied or moved"):
        opened(tmp_path / "copy", "id")


def test_iceberg_columns_that_changed(iceberg):
    from pyiceberg.types import StringType

    with iceberg.update_schema() as schema:
        schema.rename_column("office", "branch").add_column("new", StringType())
    assert opened(iceberg.location(), "id new").rows[0] == (2, None)
    with pytest.raises(InputError, match="'branch' was renamed"):
        opened(iceberg.location(), "id branch")
    with pytest.raises(InputError, match="no column 'office'"):
        opened(iceberg.location(), "id office")


def test_iceberg_delete_files_are_refused_by_name(iceberg, tmp_path):
    from pyiceberg.manifest import DataFile, DataFileContent

    live = next(iter(iceberg.scan().plan_files())).file
    pq.write_table(
        pa.table({"file_path": [live.file_path], "pos": [0]}), path := tmp_path / "deletes.parquet"
    )
    deletes = DataFile.from_args(
        content=DataFileContent.POSITION_DELETES,
        file_path=str(path),
        file_format=live.file_format,
        partition=live.partition,
        record_count=1,
        file_size_in_bytes=path.stat().st_size,
    )
    deletes.spec_id = live.spec_id
    with iceberg.transaction() as change, change.update_snapshot().fast_append() as append:
        append.append_data_file(deletes)
    with pytest.raises(InputError, match="delete files"):
        opened(iceberg.location(), "id")


def test_hudi_is_refused(tmp_path):
    (tmp_path / ".hoodie").mkdir()
    (tmp_path / "2026").mkdir()
    pq.write_table(rows([0], FIRST), tmp_path / "2026" / "a.parquet")
    for path in (tmp_path, tmp_path / "2026", f"{tmp_path}/*/*.parquet"):
        with pytest.raises(InputError, match=r"Hudi table.*--format hudi"):
            opened(path, "id")


def test_a_streaming_sink_gives_its_committed_files(spark_session, tmp_path):
    (source := tmp_path / "in").mkdir()
    sink = tmp_path / "sink"
    for batch in range(2):
        pq.write_table(pa.table({"id": [batch], "day": ["a"]}), source / f"{batch}.parquet")
        stream = spark_session.readStream.schema("id long, day string").parquet(str(source)).writeStream
        stream = stream.partitionBy("day").option("checkpointLocation", str(tmp_path / "state"))
        stream.trigger(availableNow=True).start(str(sink)).awaitTermination()
    pq.write_table(pa.table({"id": [9]}), sink / "day=a" / "part-of-a-failed-batch.parquet")
    for engine in ("local", "spark"):
        for path in (sink, sink / "day=a", f"{sink}/*/*.parquet"):
            assert opened(path, "id day", engine=engine).rows == [(0, "a"), (1, "a")]


def test_a_compacted_sink_log(tmp_path):
    (log := tmp_path / "_spark_metadata").mkdir()
    for index, batch in enumerate(["8", "9.compact", "10"]):
        pq.write_table(pa.table({"id": [index]}), tmp_path / f"{index}.parquet")
        (log / batch).write_text("v1\n" + json.dumps({"path": f"s3://old/{index}.parquet", "action": "add"}))
    assert opened(tmp_path, "id").values == [1, 2]
    (log / "10").rename(log / "11")
    with pytest.raises(InputError, match="a batch is missing"):
        opened(tmp_path, "id")


def test_a_connector_is_asked_for_the_pinned_version(delta):
    from fairot_spark.engines.spark.read.connectors import through_connector

    spark, spec = Mock(), config_of(delta).input
    assert through_connector(spark, spec, locate(spec)) is not None
    spark.read.format.assert_called_once_with("delta")
    spark.read.format().options.assert_called_once_with(versionAsOf="5")


def test_a_catalog_table_with_no_versions_refuses_one(spark):
    spark.range(3).createOrReplaceTempView("unversioned")
    with pytest.raises(InputError, match=r"(?i)time.travel"):
        opened({"table": "unversioned", "version": 1}, "id")
