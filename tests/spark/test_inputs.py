"""Every format, as people save it, gives the clean file's result or names the cause."""

import csv
import gzip
import json

import openpyxl
import pandas as pd
import pytest
from helpers import classic_only, rates, rows_of
from pyspark.sql import functions as F

from fairot_spark import InputError, audit

DATA = rows_of(
    *[(3, "Zoë’s", 0.75, "a, b"), (1, "Zoë’s", 0.25, 'say "hi"'), (1, "01", 0.5, "x"), (3, "01", 0.125, "")],
    columns="group score note",
)
CONFIG = {"groups": "group", "score": "score", "threshold": 0.5, "sweep": False}
CLEAN = DATA.to_csv(index=False)
LINES = DATA.to_json(orient="records", lines=True, force_ascii=False)
BROKEN_LINES = DATA.assign(note="two\nlines").to_csv(index=False)


def assert_clean(result):
    assert rates(result) == {"Zoë’s": 0.75, "01": 0.25}
    assert result.runs.rows_read[0] == 8
    # Two rows cross: on a grid of eighths, the boundary lies halfway between 0.25 and 0.5.
    assert result.tests.statistic[0] == pytest.approx(0.5)


FILES = {
    "bom.csv": CLEAN.encode("utf-8-sig"),
    "utf16.txt": DATA.to_csv(index=False, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf16be.csv": CLEAN.encode("utf-16-be"),
    "windows.csv": CLEAN.encode("cp1252"),
    "continental.csv": ("sep=;\n" + DATA.to_csv(index=False, sep=";", decimal=",")).encode(),
    "quoted commas.csv": DATA.to_csv(index=False, decimal=",", quoting=csv.QUOTE_ALL).encode(),
    "title [1].csv": f"Loans, by group\n\n,,\n{CLEAN}\n,,\n  \n".encode(),
    "breaks.csv": BROKEN_LINES.encode(),
    "mixed endings.csv": CLEAN.replace("\n", "\r\n", 5).encode(),
    "stray byte.csv": CLEAN.encode().replace(b",x", b",\xe9"),
    "totals.csv": (CLEAN + "Total,3.375,\n").encode(),
    "mac.csv": CLEAN.replace("\n", "\r").encode(),
    "headers.csv": CLEAN.replace("group,score", " GROUP , Score").replace(",0.75", " , 0.75 ").encode(),
    "percent.csv": DATA.assign(score=[f"{100 * x:g} %" for x in DATA.score]).to_csv(index=False).encode(),
    "trailing.csv": CLEAN.replace("\n", ",\n").replace("note,", "note").encode(),
    "zipped.tsv.gz": gzip.compress(DATA.to_csv(index=False, sep="\t").encode()),
    "lines.jsonl": LINES.encode("utf-8-sig"),
    "utf16.jsonl": LINES.replace("\n", "\r\n").encode("utf-16"),
    "array.json": DATA.to_json(orient="records", indent=1).encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_saved_files(spark, tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name])
    assert_clean(audit(None, CONFIG | {"input": tmp_path / name}))


@pytest.mark.parametrize(
    ("text", "multiline", "words"),
    [
        (CLEAN + "01,0,5,x\n", None, "more fields than the 3"),
        (CLEAN + '"01,0.5,x\n01,0.5,x\n', None, "swallows the rows"),
        (BROKEN_LINES, False, "multiline: true"),
        (CLEAN.replace("note", "score"), None, "2 columns named 'score'"),
    ],
)
def test_a_broken_csv_is_refused_not_misread(spark, tmp_path, text, multiline, words):
    (tmp_path / "d.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=words):
        audit(None, CONFIG | {"input": {"path": tmp_path / "d.csv", "multiline": multiline}})


def test_a_large_csv_is_split_and_a_late_code_page_is_caught(spark, tmp_path):
    (tmp_path / "d.csv").write_bytes(f"Title\n{CLEAN}".encode("utf-8-sig"))
    assert_clean(audit(None, CONFIG | {"input": {"path": tmp_path / "d.csv", "multiline": False}}))
    (tmp_path / "d.csv").write_bytes(b"group,score\n" + b"a,0.5\n" * 60_000 + b"Zo\xeb,0.1\n")
    with pytest.raises(InputError, match="--encoding"):
        audit(None, CONFIG | {"input": tmp_path / "d.csv"})


def test_a_folder_of_csv_files_with_different_column_orders(spark, tmp_path):
    for day, part in enumerate([DATA[:4], DATA[4:][["score", "note", "group"]], DATA]):
        (tmp_path / f"day={day}").mkdir()
        part.to_csv(tmp_path / f"day={day}" / "part.csv", index=False)
    assert_clean(audit(None, CONFIG | {"input": tmp_path, "where": "day < 2"}))
    assert_clean(audit(None, CONFIG | {"input": f"{tmp_path}/day={{0,1}}/*.csv"}))


def test_values_in_rows_that_a_filter_removes_are_never_parsed(spark, tmp_path):
    data = pd.concat(
        [DATA.assign(score=DATA.score + DATA.index / 1e4), DATA.assign(score="pending", note="skip")]
    )
    data.to_csv(tmp_path / "d.csv", index=False)
    model = {"type": "linear", "coefficients": {"score": 1}, "intercept": -0.5}
    config = {"input": tmp_path / "d.csv", "groups": "group", "model": model, "plan": True}
    assert rates(audit(None, config | {"where": "note IS DISTINCT FROM 'skip'"})) == {
        "Zoë’s": 0.75,
        "01": 0.25,
    }


def test_excel_with_a_cover_sheet_a_title_and_formatted_codes(spark, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Loans")
    for row in [["Loans"], [], [None, "Group", "Score"], *([None, g, s] for g, s, _ in DATA.values)]:
        sheet.append(row)
    for cell in sheet["B"]:
        if cell.value == "01":
            cell.value, cell.number_format = 1, "00"
    book.save(tmp_path / "d.xlsx")
    assert_clean(audit(None, CONFIG | {"input": tmp_path / "d.xlsx"}))


def test_one_day_of_a_lake_opens_one_partition(spark, tmp_path):
    stamped = DATA.assign(day="2026-01-02", at=pd.Timestamp(1, unit="ns"))
    stamped.to_parquet(tmp_path, partition_cols=["day", "group"])
    (tmp_path / "day=2026-01-03" / "group=01").mkdir(parents=True)
    (tmp_path / "day=2026-01-03" / "group=01" / "part.parquet").write_text(
        "not Parquet, so it must not be opened"
    )
    assert_clean(audit(None, CONFIG | {"input": tmp_path, "where": "day = '2026-01-02'"}))
    with pytest.raises(InputError, match="cannot read the input"):
        audit(None, CONFIG | {"input": tmp_path})


def test_orc_tables_and_queries(spark, tmp_path):
    DATA.to_parquet(tmp_path / "d.parquet")
    frame = spark.read.parquet(str(tmp_path / "d.parquet"))
    frame.write.orc(str(tmp_path / "orc"))
    frame.createOrReplaceTempView("predictions")
    for source in [tmp_path / "orc", {"table": "predictions"}, {"query": "SELECT * FROM predictions;"}]:
        assert_clean(audit(None, CONFIG | {"input": source}))
    with pytest.raises(InputError, match="only reads"):
        audit(None, CONFIG | {"input": {"query": "DROP VIEW predictions"}})
    with pytest.raises(InputError, match="nosuchformat"):
        audit(None, CONFIG | {"input": {"path": tmp_path / "orc", "format": "nosuchformat"}})


@classic_only
def test_jdbc_and_its_password(spark, fairot, tmp_path, monkeypatch):
    """Derby ships with Spark."""
    spark._jvm.System.setProperty("derby.stream.error.file", str(tmp_path / "derby.log"))
    DATA.to_parquet(tmp_path / "d.parquet")
    url = "jdbc:derby:memory:loans;create=true;user=app;password=hunter22"
    spark.read.parquet(str(tmp_path / "d.parquet")).drop("note").write.option(
        "createTableColumnTypes", "`group` VARCHAR(20)"
    ).jdbc(url, "loans")
    monkeypatch.setenv("LAKE_TOKEN", "t0ps3cret")
    flags = [
        "--format",
        "jdbc",
        "--option",
        "token=${LAKE_TOKEN}",
        "--option",
        "custom=s3cr3t",
        "--group",
        "group",
    ]
    flags += [
        "--score",
        "score",
        "--threshold",
        "0.5",
        "--output",
        tmp_path / "out",
        "--option",
        "dbtable=loans",
    ]
    good = fairot("audit", *flags, "--option", f"url={url}")
    bad = fairot("audit", *flags, "--option", f"url={url.replace('derby', 'nosuch')}")
    assert (good[0], bad[0]) == (0, 2)
    assert pd.read_parquet(tmp_path / "out" / "tests").statistic[0] == pytest.approx(0.5)
    config = pd.read_parquet(tmp_path / "out" / "runs").config[0]
    assert json.loads(config)["input"]["options"]["dbtable"] == "loans"
    shown = f"{good}{bad}{config}{next((tmp_path / 'out' / 'reports').iterdir()).read_text()}"
    assert not any(secret in shown for secret in ("hunter22", "t0ps3cret", "s3cr3t"))


def test_joins_count_the_unmatched_and_refuse_duplicates(spark, tmp_path):
    scores = spark.range(6).select("id", (F.col("id") % 2).alias("ok"))
    (tmp_path / "people.csv").write_text("person,sex\n000,f\n1,f\n2,m\n3,m\n4,m\n,f\n,m\n")
    (tmp_path / "late.jsonl").write_text('{"id": 0, "repaid": true}\n{"id": 2, "repaid": true}\n')
    joins = [
        {"path": tmp_path / "people.csv", "on": {"id": "person"}},
        {"path": tmp_path / "late.jsonl", "on": "id"},
    ]
    config = {"groups": "sex", "decision": "ok", "label": "repaid", "join": joins}
    result = audit(scores, config)
    assert rates(result, "n") == {"f": 2, "m": 3, "(unknown)": 1}
    assert (result.runs.rows_read[0], result.runs.rows_unmatched[0], result.runs.rows_no_label[0]) == (
        6,
        4,
        3,
    )
    assert "1 rows have no match" in str(result)
    (tmp_path / "people.csv").write_text("person,sex\n1,f\n2,m\n2,f\n")
    with pytest.raises(InputError, match="2 rows with the key '2'"):
        audit(scores, config)
