"""The audit folder: retries, crashes, several runs, and the commands that read it."""

import csv
import json
import os
import re
import signal
import subprocess
import sys

import boto3
import duckdb
import openpyxl
import pandas as pd
import pytest
from helpers import (
    LOAN_FLAGS,
    LOANS,
    ROOT,
    classic_only,
    files_under,
    fresh_environment,
    loan_frame,
    rows_of,
    run,
    spark_too,
)

from fairot_spark import FairotError, audit
from fairot_spark.analyses.tables import TABLES
from fairot_spark.engines.spark.failures import explained
from fairot_spark.engines.spark.java import ensure_java
from fairot_spark.store import writer


@pytest.fixture
def command(engine, tmp_path):
    loan_frame(500).to_parquet(tmp_path / "d.parquet")
    return ["audit", tmp_path / "d.parquet", *LOAN_FLAGS, "--output", tmp_path / "out"]


@pytest.mark.spark_too
def test_a_retry_changes_nothing_and_replacing_takes_a_flag(fairot, command, tmp_path):
    first = fairot(*command, "--run-id", "a", "--plan")
    before = files_under(tmp_path / "out")
    assert fairot(*command, "--run-id", "a", "--plan")[:2] == first[:2]
    code, _, err = fairot(*command, "--run-id", "a", "--alpha", "0.01")
    assert code == 2 and "--replace" in err
    assert fairot(*command, "--run-id", "a", "--replace", "--label", "nope")[0] == 2
    assert files_under(tmp_path / "out") == before
    assert fairot(*command, "--run-id", "a", "--alpha", "0.01", "--replace")[0] == 0
    assert pd.read_parquet(tmp_path / "out" / "tests").alpha.tolist() == [0.01]
    assert not (tmp_path / "out" / "plan" / "run_id=a").exists()


@pytest.mark.parametrize("table", ["groups", "reports", "runs"])
def test_a_failed_write_never_looks_complete(fairot, command, tmp_path, monkeypatch, table):
    fairot(*command, "--run-id", "old")
    real = writer.write_file

    def full_disk(filesystem, path, data):
        if f"/{table}/" in path:
            raise OSError("No space left on device")
        real(filesystem, path, data)

    with monkeypatch.context() as patch:
        patch.setattr(writer, "write_file", full_disk)
        code, _, err = fairot(*command, "--run-id", "new")
    assert code == 1 and "No space left" in err
    assert_broken_then_mended(fairot, command, tmp_path / "out")


def assert_broken_then_mended(fairot, command, output, *flags):
    assert [
        fairot("check", output, *named)[0] for named in ([], ["--run-id", "new"], ["--run-id", "old"])
    ] == [2, 2, 0]
    assert {row["run_id"] for row in json.loads(fairot("history", output, "--json")[1])} == {"old"}
    assert fairot(*command, "--run-id", "new", *flags)[0] == 0
    assert fairot("check", output)[0] == 0
    tests = pd.read_parquet(output / "tests")
    assert len(tests) == 2 and tests.statistic[0] == pytest.approx(tests.statistic[1])


KILL_AFTER_THE_FIRST_TABLE = """
import os, signal, sys
from fairot_spark.cli import main
from fairot_spark.store import writer
write = writer.write_file
def write_and_die(*arguments):
    write(*arguments)
    os.killpg(0, signal.SIGKILL)
writer.write_file = write_and_die
main(sys.argv[1:])
"""


@classic_only
@pytest.mark.parametrize("moment", [spark_too("Writing the plan"), "between two tables"])
def test_a_killed_driver_loses_nothing(fairot, command, tmp_path, moment):
    flags, output = ["--plan", "--id", "id"], tmp_path / "out"
    fairot(*command, "--run-id", "old", *flags)
    before = files_under(output)
    start = ["-m", "fairot_spark"] if moment == "Writing the plan" else ["-c", KILL_AFTER_THE_FIRST_TABLE]
    arguments = [sys.executable, *start, *map(str, command), "--run-id", "new", *flags]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, start_new_session=True) as driver:
        for line in driver.stderr:
            if "Scan 1" in line:
                code, _, err = fairot(*command, "--run-id", "new", *flags)
                assert code == 1 and "another process" in err
            if moment in line:
                os.killpg(driver.pid, signal.SIGKILL)
    assert driver.returncode == -signal.SIGKILL
    assert before.items() <= files_under(output).items()
    assert_broken_then_mended(fairot, command, output, *flags)
    assert pd.read_parquet(output / "plan").groupby("run_id", observed=True).size().nunique() == 1


@classic_only
@pytest.mark.jvm
def test_spark_submit_and_a_machine_with_no_java_write_to_one_folder_at_once(tmp_path):
    import pyspark

    loan_frame(500).to_parquet(tmp_path / "d.parquet")
    command = ["audit", tmp_path / "d.parquet", *LOAN_FLAGS, "--output", tmp_path / "out"]
    ensure_java(pyspark.__version__)
    bare = fresh_environment()
    if not pyspark.__version__.startswith("3."):  # Spark 3.5 cannot use the Java that is bundled
        (tmp_path / "bin").mkdir()
        for folder in ("/usr/bin", "/bin"):
            for name in set(os.listdir(folder)) - {"java", *os.listdir(tmp_path / "bin")}:
                (tmp_path / "bin" / name).symlink_to(f"{folder}/{name}")
        bare = {key: value for key, value in bare.items() if key != "JAVA_HOME"} | {
            "PATH": str(tmp_path / "bin")
        }
    submit = ["spark-submit", "--master", "local[2]", ROOT / "jobs" / "audit.py", *command[1:]]
    with subprocess.Popen(
        list(map(str, submit)),
        env=fresh_environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    ) as other:
        local = run(sys.executable, "-m", "fairot_spark", *command, "--engine", "spark", env=bare)
        submitted = other.stdout.read()
    assert (local.returncode, other.returncode) == (0, 0), local.stderr
    assert all(re.match(r"\[ *[\d.]+ s\] ", line) for line in local.stderr.splitlines()), local.stderr
    assert local.stdout.partition("Report:")[0] in submitted and "statistical parity" in local.stdout
    assert len(pd.read_parquet(tmp_path / "out" / "runs")) == 2


def test_runs_with_different_configs_read_as_one_table(spark, tmp_path):
    data, linear = loan_frame(600), ROOT / "conf" / "models" / "mixed-cost.json"
    configs = [
        {"groups": "sex", "decision": "approved", "plan": True},
        LOANS | {"segment": "housing", "min_ratio": 0.9, "sweep": [0.5], "as_of": "2026-01-01"},
        {"groups": "ethnicity", "model": linear, "id": "id", "plan": True},
        {"groups": "sex", "model": linear.with_name("scorecard.csv"), "threshold": 600, "engine": "local"},
        LOANS | {"challengers": ["score_without_neighborhood"], "engine": "local"},
        LOANS | {"criteria": ["calibration", "auc"], "amounts": "interest", "engine": "local"},
        {"groups": "sex", "levels": "tier", "stages": ["approved", "funded"], "engine": "local"},
        {"groups": "ethnicity", "model": linear.with_name("linear.json"), "search": True, "causes": True},
    ]
    results = [audit(data, config | {"output": tmp_path}) for config in configs]
    for name in [*TABLES, "plan"]:
        expected = sum(
            r.plan.count()
            if name == "plan" and r.plan is not None
            else 0
            if name == "plan"
            else len(getattr(r, name))
            for r in results
        )
        in_duckdb = duckdb.read_parquet(f"{tmp_path}/{name}/*/*.parquet", hive_partitioning=True).fetchall()
        in_spark = spark.read.parquet(str(tmp_path / name)).collect()
        assert len(pd.read_parquet(tmp_path / name)) == len(in_duckdb) == len(in_spark) == expected > 0, name


def test_check_never_passes_what_was_not_tested(engine, fairot, tmp_path):
    assert fairot("check", tmp_path)[0] == 2
    data = rows_of((5, "a", 1, 1), (5, "b", 0, 0), columns="g label y")
    config = {"groups": "g", "decision": "y", "label": "label", "output": tmp_path}
    audit(data, config | {"criterion": "equal_opportunity", "run_id": "none"})
    code, out, _ = fairot("check", tmp_path, "--json")
    assert (code, json.loads(out)["status"]) == (4, "untestable")
    audit(data, config | {"run_id": "unfair"})
    assert fairot("check", tmp_path)[0] == 3
    assert "Did you mean 'unfair'" in fairot("check", tmp_path, "--run-id", "unfiar")[2]
    (tmp_path / "tests" / "run_id=unfair" / "part-0.parquet").write_text("damaged")
    assert fairot("check", tmp_path)[0] == 2


def hired(rows, **rates):
    counted = [(round(rows * (r if y else 1 - r)), g, y) for g, r in rates.items() for y in (0, 1)]
    return rows_of(*counted, columns="g y")


@pytest.mark.parametrize(
    ("data", "options", "codes", "reason"),
    [
        (hired(40, a=0.5, b=0.5), {}, (0, 0), None),
        (hired(400, a=0.5, b=0.1), {"tolerance": 0.1}, (3, 3), None),
        (hired(2000, a=0.5, b=0.5), {"min_ratio": 0.8}, (0, 0), None),
        (hired(40, a=0.5, b=0.5), {"min_ratio": 0.8}, (0, 5), "not shown to be within"),
        (hired(40, a=0.5, b=0.5), {"tolerance": 0.05}, (0, 5), "not shown to be within"),
        (
            pd.concat([hired(40, a=0.5, b=0.5), hired(4, c=0.5)]),
            {"min_group_size": 10, "small_groups": "drop"},
            (0, 5),
            "left out",
        ),
        (
            pd.concat([hired(40, a=0.5, b=0.5).assign(s="x"), hired(40, a=0.5).assign(s="z")]),
            {"segment": "s"},
            (0, 5),
            "could not be run",
        ),
    ],
)
def test_a_strict_check_takes_no_doubt_for_a_pass(engine, fairot, tmp_path, data, options, codes, reason):
    audit(data, {"groups": "g", "decision": "y", "output": tmp_path} | options)
    plain, strict = (fairot("check", tmp_path, *flags) for flags in ([], ["--strict"]))
    assert (plain[0], strict[0]) == codes
    if reason:
        result = json.loads(fairot("check", tmp_path, "--strict", "--json")[1])
        assert reason in strict[1] and reason in result["doubts"][0]["reason"]
        assert result["status"] == "inconclusive"


def test_days_that_pass_alone_fail_together_and_a_damaged_one_stops_nothing(engine, fairot, tmp_path):
    def audited(day, where=None):
        flags = ["--where", where or f"day = {day}", "--as-of", f"2026-01-{day:02}", "--run-id", f"d{day}"]
        return fairot(
            "audit", tmp_path / "lake", "--group", "g", "--decision", "y", "--output", output, *flags
        )

    output, days = tmp_path / "out", range(1, 11)
    lake = pd.concat(hired(200, a=0.5, b=0.41 + day % 3 / 50).assign(day=day) for day in days)
    lake.to_parquet(tmp_path / "lake", partition_cols=["day"], index=False)
    assert [audited(day)[0] for day in days[:-1]] == [0] * 9
    (output / "runs" / "run_id=d1" / "part-0.parquet").write_text("damaged")
    code, _, err = audited(10)
    assert code == 0 and "'d1' is damaged" in err
    assert {row["verdict"] for row in json.loads(fairot("history", output, "--json")[1])} == {"pass"}
    assert (fairot("check", output)[0], fairot("check", output, "--sequential")[0]) == (0, 3)
    assert "Sequential test: ALARM" in (output / "reports" / "d10.html").read_text(encoding="utf-8")
    assert audited(11, "day >= 4")[0] == 0
    code, _, err = fairot("check", output, "--sequential")
    assert code == 2 and "'d10' and 'd11' overlap" in err


def test_history_follows_the_dates_even_after_a_backfill(engine, fairot, tmp_path):
    for day, selected in [(3, 20), (1, 50), (2, 45)]:
        data = rows_of(
            (50, "a", 1), (50, "a", 0), (selected, "b", 1), (100 - selected, "b", 0), columns="g y"
        )
        audit(
            data,
            {
                "groups": "g",
                "decision": "y",
                "output": tmp_path,
                "run_id": f"d{day}",
                "as_of": f"2026-01-0{day}",
            },
        )
    audit(data, {"groups": "g", "decision": "y", "output": tmp_path, "name": "another audit"})
    out = fairot("history", tmp_path)[1]
    assert re.search(
        r"d1 +200 +0.0 .*\n.*d2 +200 +5.0 +\+5.0 .*\n.*d3 +200 +30.0 +\+25.0 .*fail \(was pass\)", out
    ), out
    first = (tmp_path / "reports" / "d2.html").read_bytes()
    assert b"Across runs" in first
    assert fairot("report", tmp_path, "--run-id", "d2")[0] == 0
    assert (tmp_path / "reports" / "d2.html").read_bytes() == first


def test_text_stays_text_in_reports_and_exports(engine, fairot, tmp_path):
    names = ["=1+1", "<script>alert(1)</script>", "@\x07cmd"]
    data = rows_of(*((40, name, y) for name in names for y in (0, 1)), (4, "Secret Four", 0), columns="g y")
    result = audit(
        data, {"groups": "g", "decision": "y", "output": tmp_path, "suppress_below": 10, "name": "<b>"}
    )
    page = next((tmp_path / "reports").iterdir()).read_text(encoding="utf-8")
    assert "&lt;script&gt;alert(1)" in page and "<script" not in page and "\x07" not in page
    assert "Secret Four" not in page and "Secret Four" in result.groups.group.tolist()
    assert (
        result.report()._repr_html_().startswith("<iframe")
        and "Secret Four" not in result.report()._repr_html_()
    )

    assert fairot("export", tmp_path, "--output", tmp_path / "a.xlsx")[0] == 0
    cell = next(c for c in openpyxl.load_workbook(tmp_path / "a.xlsx")["groups"]["C"] if c.value == "=1+1")
    assert cell.data_type == "s"
    assert fairot("export", tmp_path, "--output", tmp_path / "csv")[0] == 0
    with open(tmp_path / "csv" / "groups.csv", encoding="utf-8-sig", newline="") as file:
        assert {"'=1+1", "'@\x07cmd"} < {row["group"] for row in csv.DictReader(file)}


def test_the_selection_rate_form(engine):
    data = rows_of(
        *[
            (48, "m", "x", 9),
            (32, "m", "x", 1),
            (12, "f", "x", 9),
            (28, "f", "x", 2),
            (1, "f", "y", 9),
            (4, None, "x", 3),
        ],
        columns="sex race s",
    )
    impact = audit(data, {"groups": ["sex", "race"], "score": "s", "threshold": 2}).impact
    crossed = impact[impact.attribute == "sex & race"].set_index("group")
    assert crossed.applicants.to_dict() == {"f & x": 40, "f & y": 1, "m & x": 80, "(unknown)": 4}
    assert crossed.under_two_percent.tolist() == [False, True, False, False]
    by_sex = impact[impact.attribute == "sex"].set_index("group")
    assert (by_sex.impact_ratio["m"], by_sex.median_score["m"]) == (0.6, 3)
    assert by_sex.scoring_impact_ratio["f"] == pytest.approx(13 / 41 / 0.6)


def test_an_object_store_as_output(fairot, command, engine, s3_endpoint):
    bucket = f"lake-{engine}"  # moto keeps its buckets for as long as the process lives
    client, output = boto3.client("s3", endpoint_url=s3_endpoint), f"s3a://{bucket}/fair audits"
    client.create_bucket(Bucket=bucket)
    assert fairot(*command, "--output", "s3://nobucket/x")[0] == 2
    assert fairot("check", output)[0] == 2
    for flags in (
        ["--run-id", "a"],
        ["--run-id", "a"],
        ["--run-id", "a", "--replace"],
        ["--run-id", "b"],
    ):
        assert fairot(*command, "--output", output, *flags)[0] == 0
    client.delete_object(Bucket=bucket, Key="fair audits/reports/b.html")
    assert (fairot("check", output)[0], fairot("report", output)[0]) == (0, 0)
    assert b"Across runs" in client.get_object(Bucket=bucket, Key="fair audits/reports/b.html")["Body"].read()
    assert len(json.loads(fairot("history", output, "--json")[1])) == 2
    client.put_object(Bucket=bucket, Key="fair audits/_started/died", Body=b"")
    assert "'died' is incomplete" in fairot("check", output)[2]


@pytest.mark.parametrize(
    ("code", "message"),
    [("import absent", "executors' Python lacks .absent.*PYSPARK_PYTHON"), ("1 / 0", "division by zero")],
)
def test_a_python_workers_failure_is_named(spark, code, message):
    with pytest.raises(FairotError, match=message), explained():
        spark.range(1).mapInPandas(lambda _: exec(code), "id long").collect()
