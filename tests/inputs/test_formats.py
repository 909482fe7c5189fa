"""Every format, as people save it, gives the clean file's result or names the cause."""

import csv
import gzip
import io
import json
import lzma
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import pytest
from helpers import classic_only, rates, rows_of
from opened import opened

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


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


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
    "pandas columns.json": DATA.to_json().encode(),
    "pandas split.json": DATA.to_json(orient="split").encode(),
    "pandas table.json": DATA.to_json(orient="table", indent=1).encode(),
    "index.csv": DATA.to_csv().encode(),
    "aligned.txt": DATA[["group", "score"]].astype(str).to_string(index=False).encode(),
    "_named.csv": CLEAN.encode(),
    "twins.csv": DATA[["score", "group", "score"]].to_csv(index=False).encode(),
    "totals and a note.csv.gz": gzip.compress((CLEAN + "Grand Total,3.375,8\nSource: HR\n").encode()),
    "packed.csv.xz": lzma.compress(CLEAN.encode()),
    "export.zip": zipped({"README.txt": "About", "x/d.csv": CLEAN, "__MACOSX/x/._d.csv": "\0"}),
    "array.json": DATA.to_json(orient="records", indent=1).encode(),
}


ROWS = sorted(zip(DATA.group, map(str, DATA.score)), key=repr)
# Files that need no more than parsing, for Spark's reader of large ones.
PARSED = [name for name in FILES if not name.startswith(("conti", "quoted", "percent", "stray", "pandas"))]


@pytest.fixture
def large(monkeypatch):
    """Every file counts as large: Spark's executors parse it, and the local engine spills it."""
    monkeypatch.setattr("fairot_spark.engines.spark.read.sources.SMALL_TEXT_BYTES", 0)
    monkeypatch.setattr("fairot_spark.engines.local.read.spool.MEMORY_BYTES", 0)


@pytest.mark.parametrize("name", FILES)
def test_saved_files(engine, tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name])
    assert_clean(audit(None, CONFIG | {"input": tmp_path / name}))


@pytest.mark.spark_too
@pytest.mark.parametrize("name", PARSED)
def test_large_files_give_the_same_rows(engine, large, tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name])
    found = opened(tmp_path / name, "group score")
    assert found.rows == ROWS
    assert any("totals" in warning for warning in found.warnings) == ("total" in name)


@pytest.mark.spark_too
@pytest.mark.parametrize(
    ("text", "multiline", "words"),
    [
        (CLEAN + "01,0,5,x\n", None, "more fields than the 3"),
        (CLEAN + '"01,0.5,x\n01,0.5,x\n', None, "swallows the rows"),
        (BROKEN_LINES, False, "--multiline"),
        (CLEAN.replace("note", "score"), None, "2 columns named 'score'.*'score#1', 'score#2'"),
    ],
    ids=["ragged", "open quote", "line break", "twins"],
)
def test_a_broken_csv_is_refused_not_misread(engine, large, tmp_path, text, multiline, words):
    (tmp_path / "d.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=words):
        opened({"path": tmp_path / "d.csv", "multiline": multiline}, "group score")


@pytest.mark.parametrize("rest", ['a,0.5,"x\nb,0.1,y\n', 'a,0.5,"x\nb,0.1,y\nb,0.1,y"\n'])
def test_a_stray_quote_in_the_last_column_swallows_no_row(tmp_path, rest):
    (tmp_path / "d.csv").write_text("group,score,note\na,0.9,x\n" + rest)
    with pytest.raises(InputError, match="swallows"):
        opened(tmp_path / "d.csv", "group score")


def test_rows_that_turn_irregular_late_are_each_read_once(tmp_path, monkeypatch):
    monkeypatch.setattr("fairot_spark.inputs.delimited._CHUNK_BYTES", 256)
    lines = [f"{index},a,x" for index in range(500)]
    lines[300], lines[400] = "300,a", '400, "a", 5" nail'
    (tmp_path / "d.csv").write_text("\nid,group,note\n\n" + "\n".join(lines))
    assert opened(tmp_path / "d.csv", "id group").rows == sorted(
        ((str(i), "a") for i in range(500)), key=repr
    )


def test_a_late_code_page_is_caught(engine, tmp_path):
    (tmp_path / "d.csv").write_bytes(b"group,score\n" + b"a,0.5\n" * 60_000 + b"Zo\xeb,0.1\n")
    with pytest.raises(InputError, match="--encoding"):
        audit(None, CONFIG | {"input": tmp_path / "d.csv"})


@pytest.mark.spark_too
def test_a_json_key_that_first_appears_late_is_found(engine, large, tmp_path):
    lines = ['{"g": "a", "p": {"x": 1}}'] * 25_000 + ['{"g": "b", "p": {"x": 1.5, "y": true}, "late": 2}']
    (tmp_path / "d.jsonl").write_text("\n".join(lines))
    assert opened(tmp_path / "d.jsonl", "g p.x p.y late", where="late = 2").rows == [
        ("b", "1.5", "true", "2")
    ]


@pytest.mark.spark_too
@pytest.mark.parametrize("form", ["parquet", "orc", "feather"])
def test_typed_files_zipped_or_named_with_an_underscore(engine, tmp_path, form):
    getattr(DATA, f"to_{form}")(tmp_path / f"_d.{form}")
    (tmp_path / "d.zip").write_bytes(zipped({f"d.{form}": (tmp_path / f"_d.{form}").read_bytes()}))
    for name in (f"_d.{form}", "d.zip"):
        assert opened(tmp_path / name, "group score").rows == [(g, float(s)) for g, s in ROWS]


@pytest.mark.spark_too
def test_a_folder_of_csv_files_with_different_column_orders(engine, large, tmp_path):
    for day, part in enumerate([DATA[:4], DATA[4:][["score", "note", "group"]], DATA]):
        (tmp_path / f"day={day}").mkdir()
        part.to_csv(tmp_path / f"day={day}" / "part.csv", index=False)
    assert_clean(audit(None, CONFIG | {"input": tmp_path, "where": "day < 2"}))
    assert opened(f"{tmp_path}/day={{0,1}}/*.csv", "day").values == ["0"] * 4 + ["1"] * 4


@pytest.mark.spark_too
def test_values_in_rows_that_a_filter_removes_are_never_parsed(engine, tmp_path):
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


@pytest.mark.spark_too
def test_excel_with_a_cover_sheet_a_title_and_formatted_codes(engine, tmp_path):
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


@pytest.mark.spark_too
def test_one_day_of_a_lake_opens_one_partition(engine, tmp_path):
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


@pytest.mark.spark_too
def test_joins_count_the_unmatched_and_refuse_duplicates(engine, tmp_path):
    scores = pd.DataFrame({"id": range(6), "ok": [0, 1] * 3})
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


def frames():
    import polars

    table = pa.Table.from_pandas(DATA)
    return {
        "pandas": DATA.astype({"group": "category"}).set_index("note"),
        "polars": polars.from_arrow(table).cast({"group": polars.Categorical}),
        "lazy polars": polars.from_arrow(table).lazy(),
        "arrow": table,
        "batch": table.to_batches()[0],
        "stream": table.to_reader(3),
        "dataset": pyarrow.dataset.dataset(table),
    }


@pytest.mark.spark_too
@pytest.mark.parametrize("kind", ["pandas", "polars", "lazy polars", "arrow", "batch", "stream", "dataset"])
def test_frames(engine, kind):
    found = opened(None, "group score", frames()[kind], where="note <> 'x'")
    assert found.rows == [(group, float(score)) for group, score in ROWS if score != "0.5"]


def test_a_misspelt_column_gets_the_nearest_of_those_not_read(engine):
    with pytest.raises(InputError, match="Did you mean 'score'"):
        audit(DATA, CONFIG | {"score": "scoer"})
