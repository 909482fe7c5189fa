"""Headerless files, totals, workbooks as people format them, and files with value labels."""

import sys

import openpyxl
import pandas as pd
import pytest
from helpers import rates
from opened import opened

from fairot_spark import InputError, audit

BARE = "M,1\n" * 4 + "M,0\n" * 2 + "F,1\n" * 2 + "F,0\n" * 4


def saved(tmp_path, text):
    (tmp_path / "d.csv").write_text(text)
    return tmp_path / "d.csv"


@pytest.mark.parametrize("how", [{"no_header": True}, {"options": {"header": "false"}}])
@pytest.mark.parametrize("delimiter", [",", ";", "   "])
def test_no_header(engine, tmp_path, how, delimiter):
    source = {"path": saved(tmp_path, BARE.replace(",", delimiter).replace("\n", " \n"))} | how
    result = audit(None, {"input": source, "group": "_c0", "decision": "_c1"})
    assert rates(result) == pytest.approx({"M": 2 / 3, "F": 1 / 3}) and result.runs.rows_read[0] == 12


@pytest.mark.spark_too
@pytest.mark.parametrize("delimiter", [",", "  "])
def test_no_header_in_a_large_file(engine, tmp_path, monkeypatch, delimiter):
    monkeypatch.setattr("fairot_spark.engines.spark.read.sources.SMALL_TEXT_BYTES", 0)
    source = {"path": saved(tmp_path, BARE.replace(",", delimiter)), "no_header": True}
    assert opened(source, "_c0 _c1").rows == sorted(tuple(line.split(",")) for line in BARE.split())


@pytest.mark.parametrize("columns", ["M 1", "F 0", "_c0 _c1", "sex hired"])
@pytest.mark.parametrize("text", [BARE, "M,1\n" * 5 + "F,0\n" * 5])
def test_a_data_row_is_not_taken_for_the_header(tmp_path, text, columns):
    with pytest.raises(InputError, match="--no-header"):
        opened(saved(tmp_path, text), columns)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("0,1\n1,0.5\n2,0.7\n", "0 1"),
        ("sex,approved\nf,approved\nm,denied\n", "sex approved"),
        ("sex,2024,2025\nf,1,0\nm,0,1\n", "sex 2025"),
        ("sex,ok\nf,1\nsex,ok\nm,0\n", "sex ok"),
    ],
)
def test_headers_that_resemble_data(tmp_path, text, columns):
    assert len(opened(saved(tmp_path, text), columns).rows) == 2


def test_the_user_may_insist_on_a_header(tmp_path):
    path = saved(tmp_path, "male,hired\nmale,rejected\nfemale,hired\nmale,hired\n")
    with pytest.raises(InputError, match="header=true"):
        opened(path, "male hired")
    assert len(opened({"path": path, "options": {"header": "true"}}, "male hired").rows) == 3


def test_totals_of_counts_are_no_group(engine, tmp_path):
    path = saved(tmp_path, "race,applicants,selected\nWhite,100,60\nBlack,100,30\nTotal,200,90\n")
    result = audit(None, {"input": path, "group": "race", "selected": "selected", "applicants": "applicants"})
    assert rates(result) == {"White": 0.6, "Black": 0.3} and "holds totals" in str(result)


@pytest.mark.spark_too
def test_totals_far_past_the_head(engine, tmp_path, monkeypatch):
    monkeypatch.setattr("fairot_spark.engines.spark.read.sources.SMALL_TEXT_BYTES", 0)
    path = saved(tmp_path, "g,x,d\n" + "a,some text,1\n" * 30_000 + "Total,,30000\n")
    assert opened(path, "g", where="g <> 'a'").rows == []


def test_a_group_named_total_stays(tmp_path):
    assert opened(saved(tmp_path, "firm,d\nTotal,1\nShell,0\nTotal,0\n"), "firm").values.count("Total") == 2


def workbook(tmp_path, rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(tmp_path / "d.xlsx")
    return tmp_path / "d.xlsx"


def test_merged_cells_take_their_value_and_hidden_rows_are_mentioned(engine, tmp_path):
    def change(sheet):
        for area in ("A1:B1", "A3:A6", "A7:B7", "A8:A11"):
            sheet.merge_cells(area)
        sheet.row_dimensions[4].hidden = True

    rows = [["Hiring"], ["sex", "hired"], ["M", 1], *([None, d] for d in (1, 1, 0)), ["Second round"]]
    rows += [["F", 1], *([None, 0] for _ in range(3))]
    result = audit(None, {"input": workbook(tmp_path, rows, change), "group": "sex", "decision": "hired"})
    assert rates(result) == {"M": 0.75, "F": 0.25} and result.runs.rows_read[0] == 8
    assert "hidden" in str(result) and "merged across" in str(result)


def test_rows_that_hold_only_a_merged_value_are_rows(tmp_path):
    rows = [["sex", "hired"], ["M", "Y"], [None, None], ["F", "Y"], [None, None]]
    path = workbook(tmp_path, rows, lambda sheet: (sheet.merge_cells("A2:A3"), sheet.merge_cells("A4:A5")))
    assert opened(path, "sex hired").rows == [("F", "Y"), ("F", None), ("M", "Y"), ("M", None)]


def test_percent_cells_get_the_guard_of_percent_text(engine, tmp_path):
    def change(sheet):
        for cell in sheet["B"]:
            cell.number_format = "0.0%"

    path = workbook(tmp_path, [["sex", "dti"], ["M", 0.29], ["M", 0.43], ["F", 0.57], ["F", 1]], change)
    config = {"input": path, "group": "sex", "score": "dti", "favorable": "at-most"}
    with pytest.raises(InputError, match="--threshold 43%"):
        audit(None, config | {"threshold": 43})
    assert rates(audit(None, config | {"threshold": "43%"})) == {"M": 1, "F": 0}


def test_a_workbook_with_no_header(tmp_path):
    path = workbook(tmp_path, [line.split(",") for line in BARE.split()])
    assert len(opened({"path": path, "no_header": True}, "_c0 _c1").rows) == 12
    with pytest.raises(InputError, match="--no-header"):
        opened(path, "M 1")


@pytest.fixture(params=["sav", "dta"])
def labelled(request, tmp_path):
    import pyreadstat

    missing = 9 if request.param == "sav" else "a"
    data = pd.DataFrame({"sex": [1, 1, 2, 2, missing], "ok": [1, 1, 1, 0, 0], "age": [30, 50, 30, 99, 30]})
    labels = {
        "sex": {1: "Male", 2: "Female"},
        "ok": {0: "Turned down", 1: "Let in"},
        "age": {99: "99 or more"},
    }
    declared = {"missing_ranges" if request.param == "sav" else "missing_user_values": {"sex": [missing]}}
    path = tmp_path / f"d.{request.param}"
    getattr(pyreadstat, f"write_{request.param}")(data, str(path), variable_value_labels=labels, **declared)
    return path


def test_value_labels_and_missing_codes(engine, labelled):
    def audited(**keys):
        return audit(None, {"input": labelled, "group": "sex", "decision": "ok"} | keys)

    assert rates(plain := audited()) == {"Male": 1, "Female": 0.5, "(unknown)": 0}
    assert "1 is labelled 'Let in'" in str(plain)
    assert rates(audited(group="sex=Male", decision="ok=Turned down"))["Male"] == 0
    assert rates(audited(group="sex=1", decision="ok=1"))["2"] == 0.5
    assert rates(audited(group={"column": "age", "bands": 40}), "n") == {"under 40": 3, "40 and over": 2}
    for where in ("sex = 2", "sex = 'Female'"):
        assert rates(audited(group="age", where=where)) == {"30": 1, "99 or more": 0}


def test_statistics_files_are_read_in_chunks(labelled, monkeypatch):
    monkeypatch.setattr("fairot_spark.inputs.labelled._CHUNK_CELLS", 1)
    assert opened(labelled, "ok").values == [0, 0, 1, 1, 1]
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"fairot-spark\[statistics\]"):
        opened(labelled, "ok")


@pytest.mark.parametrize(
    "name", ["d.parquet", "d.orc", "d.xlsx", "d.zip", "d.dta", "d.sav", "d.csv.gz", "d.json"]
)
def test_a_damaged_file_is_bad_input(fairot, tmp_path, name):
    (tmp_path / name).write_bytes(b"PK\x03\x04 this is not what its name says")
    code, _, err = fairot(
        "audit", tmp_path / name, "--group", "g", "--decision", "d", "--output", tmp_path / "o"
    )
    assert code == 2 and "fairot: " in err


def test_points_beside_decimal_commas_are_not_taken_for_decimal_marks(engine, tmp_path):
    path = saved(tmp_path, "g\tshare\tincome\na\t0,75\t55.912\nb\t0,5\t25.317\n")
    config = {"input": path, "group": "g", "score": "income", "threshold": 40_000}
    with pytest.raises(InputError, match="--decimal"):
        audit(None, config)
    assert rates(audit(None, config | {"decimal": ","})) == {"a": 1, "b": 0}


def test_many_files_with_one_quirk_get_a_few_warnings(tmp_path):
    for index in range(10):
        (tmp_path / f"{index}.csv").write_text("g,d\na,1\nTotal,\n")
    found = opened(tmp_path, "g")
    assert found.values == ["a"] * 10 and len(found.warnings) == 4 and "more files" in found.warnings[-1]
