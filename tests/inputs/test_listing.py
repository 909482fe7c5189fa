"""One listing decides which files are read, and the record says which they were."""

import os

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import rates
from opened import opened

from fairot_spark import InputError, audit
from fairot_spark.base.locations import for_spark, open_filesystem, split_uri, uri_beside
from fairot_spark.config.load import load_config
from fairot_spark.inputs.located import Located
from fairot_spark.inputs.record import input_record


def write(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


def record(source, **keys):
    return input_record(load_config({"input": source, "group": "g", "decision": "d"} | keys, {}))


@pytest.mark.spark_too
def test_subfolders_and_files_beside_partitions_are_read(engine, tmp_path):
    names = ["top", "plain/deep/a", "day=01/a", "day=1/a", "day=2/late/a", "day=a%2Fb%C3%A9/a"]
    for index, name in enumerate([*names, "_temporary/a", ".hidden"]):
        write(tmp_path / f"{name}.parquet", id=[index])
    (tmp_path / "README.md").write_text("About")
    found = opened(tmp_path, "id day")
    assert found.rows == [(0, None), (1, None), (2, "01"), (3, "1"), (4, "2"), (5, "a/bé")]
    assert "'README.md'" in found.warnings[0] and "no column 'day'" in found.warnings[1]


@pytest.mark.spark_too
def test_partition_values_stay_text_with_no_setting(engine, tmp_path):
    for index, office in enumerate(["01", "1", "1.0", "__HIVE_DEFAULT_PARTITION__"]):
        write(tmp_path / "a [1]" / f"office={office}" / "part.parquet", id=[index])
    assert opened(tmp_path / "a [1]", "id office").rows == [(0, "01"), (1, "1"), (2, "1.0"), (3, None)]
    assert opened(tmp_path / "a [1]", "id", where="office = '01'").values == [0]
    assert opened(tmp_path / "a [1]", "id", where="office = 1").values == [0, 1, 2]


@pytest.mark.spark_too
def test_days_whose_columns_differ(engine, tmp_path):
    write(tmp_path / "day=1/a.parquet", g=["a", "b"], score=[0.7, 0.1], late=[None, None])
    write(tmp_path / "day=2/a.parquet", score=pa.array([0.7, 0.7], pa.float32()), G=["a", "b"], late=[1, 0])
    write(tmp_path / "day=3/a.parquet", g=["a", "b"], score=[1, 0], new=["x", "y"])
    result = audit(
        None, {"input": tmp_path, "group": "g", "score": "score", "threshold": 0.7, "sweep": False}
    )
    assert rates(result) == {"a": 1, "b": pytest.approx(1 / 3)}
    assert opened(tmp_path, "new late", where="new = 'x' OR late = 1").rows == [("x", None), (None, 1)]


def test_files_that_do_not_belong_are_refused(tmp_path):
    write(tmp_path / "a.parquet", id=[1])
    write(tmp_path / "audits/runs/a.parquet", run_id=["x"])
    with pytest.raises(InputError, match="has none of the columns 'id'"):
        opened(tmp_path, "id")
    (tmp_path / "audits/runs/a.parquet").unlink()
    (tmp_path / "b.csv").write_text("id\n2\n")
    with pytest.raises(InputError, match=r"several formats.*--format"):
        opened(tmp_path, "id")
    found = opened({"path": tmp_path, "format": "csv"}, "id")
    assert found.values == ["2"] and "'a.parquet'" in found.warnings[0]


def test_the_record_follows_the_audited_files_only(tmp_path):
    write(tmp_path / "day=2026-03-01/a.parquet", g=["a"], d=[1])
    where = "date(day) BETWEEN '2026-02-01' AND '2026-03-01' AND g <> 'z'"
    first = record(tmp_path, where=where)
    assert (first.files, first.bytes) == (1, (tmp_path / "day=2026-03-01/a.parquet").stat().st_size)
    write(tmp_path / "day=2026-03-02/a.parquet", g=["a"], d=[1])
    os.utime(tmp_path / "day=2026-03-01/a.parquet", (0, 0))
    assert record(tmp_path, where=where) == first
    assert record(tmp_path, where="day = '2026-03-01' OR g = 'a'").files == 2
    write(tmp_path / "day=2026-03-01/a.parquet", g=["b"], d=[1])
    changed = record(tmp_path, where=where)
    assert changed.bytes == first.bytes and changed.fingerprint != first.fingerprint


@pytest.mark.parametrize(
    ("location", "opened_at", "path", "uri"),
    [
        (
            "abfss://box@me.dfs.core.windows.net/d/",
            "box/d",
            "box/d/a.csv",
            "abfss://box@me.dfs.core.windows.net/d/a.csv",
        ),
        ("s3a://d/d/*.csv", "d/d/*.csv", "d/d/a.csv", "s3a://d/d/a.csv"),
        ("s3://bucket", "bucket", "bucket/a.csv", "s3://bucket/a.csv"),
        ("hdfs:/x/y", "/x/y", "/x/y/a.csv", "hdfs:/x/y/a.csv"),
        ("hdfs:///x/y", "/x/y", "/x", "hdfs:/x"),
        ("hdfs://name:8020/x", "/x", "/x/a.csv", "hdfs://name:8020/x/a.csv"),
        ("dbfs:/x", "/dbfs/x", "/dbfs/x/a.csv", "dbfs:/x/a.csv"),
        ("/Volumes/main/x", "/Volumes/main/x", "/Volumes/main/x/a.csv", "/Volumes/main/x/a.csv"),
    ],
)
def test_a_listed_file_gets_the_uri_that_spark_needs(location, opened_at, path, uri):
    assert uri_beside(location, opened_at, path) == uri


def test_locations():
    assert split_uri("hdfs:/x/y") == ("hdfs", "", "x/y")
    assert open_filesystem("dbfs:/Volumes/main/x")[1] == for_spark("/Volumes/main/x") == "/Volumes/main/x"
    assert for_spark("/data/x") == "file:///data/x"


def test_a_store_that_only_spark_can_list(spark, tmp_path, monkeypatch):
    monkeypatch.setattr("fairot_spark.inputs.locate._locate", lambda spec: Located("parquet"))
    write(tmp_path / "office=01/a.parquet", id=[0])
    write(tmp_path / "office=1/a.parquet", id=[1], late=[5])
    assert opened(tmp_path, "id office late").rows == [(0, "01", None), (1, "1", 5)]
    write(tmp_path / "beside.parquet", id=[2])
    with pytest.raises(InputError, match="Spark would skip"):
        opened(tmp_path, "id")
    (tmp_path / "_delta_log").mkdir()
    (tmp_path / "_delta_log" / "0.json").write_text("{}")
    with pytest.raises(InputError, match="--format delta"):
        opened(tmp_path / "office=1", "id")
