import json
import logging
import os
import signal
import stat
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from helpers import LOANS, fresh_environment, loan_frame

from fairot_spark import InputError, audit

FLAGS = ["--group", "ethnicity", "--score", "score", "--threshold", "0.6"]


@pytest.fixture
def loans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = loan_frame(8000)
    frame.loc[:9, "score"] = np.nan
    frame.to_parquet("loans.parquet")
    return "loans.parquet"


def test_json_is_one_object_with_the_verdict_and_each_warnings_kind(fairot, loans):
    code, out, _ = fairot("audit", loans, *FLAGS, "--json")
    result = json.loads(out)
    assert (code, result["status"], result["rows_used"]) == (0, "fail", 7990) and os.path.exists(
        result["report"]
    )
    assert [warning["kind"] for warning in result["warnings"]] == ["rows_no_decision"]
    assert result["tests"] == json.loads(fairot("check", "audits", "--json")[1])["tests"]


@pytest.mark.parametrize(
    ("arguments", "kind"),
    [
        (["loans.parquet", *FLAGS, "--alpha", "2"], "config"),
        (["loans.parquet", *FLAGS, "--alhpa", "2"], "config"),
        (["absent.parquet", *FLAGS], "input"),
        (["loans.parquet", *FLAGS, "--label", "absent"], "missing_column"),
        (["loans.parquet", *FLAGS, "--label", "region"], "data"),
        (["loans.parquet", *FLAGS, "--group", "id"], "too_large"),
        (["loans.parquet", *FLAGS, "--where", "age < 0"], "no_rows"),
        (["loans.parquet", "--group", "sex", "--model", "absent.json"], "model"),
        (["loans.parquet", *FLAGS, "--output", "loans.parquet/out"], "output"),
    ],
)
def test_an_error_has_a_kind(fairot, loans, arguments, kind):
    code, out, err = fairot("audit", *arguments, "--json")
    error = json.loads(out)["error"]
    assert (code, error["kind"]) == (2, kind) and error["message"] in err


def test_json_has_the_doubts_of_a_strict_check_and_says_when_a_run_was_not_redone(fairot, loans):
    command = ["audit", loans, "--group", "sex", "--decision", "approved", "--tolerance", "0.001", "--json"]
    first = json.loads(fairot(*command, "--run-id", "one")[1])
    loan_frame(500).to_parquet(loans)
    again = json.loads(fairot(*command, "--run-id", "one")[1])
    assert (first["reused"], again["reused"], again["warnings"][0]["kind"]) == (False, True, "not_redone")
    assert again["doubts"] == json.loads(fairot("check", "audits", "--strict", "--json")[1])["doubts"]
    assert len(again["doubts"]) == len(first["doubts"]) + 1 > 1


@pytest.mark.parametrize("size", ["0GB", "99999999999999999999TB", "much"])
def test_a_memory_limit_that_is_no_size_is_the_configs_fault(fairot, loans, monkeypatch, size):
    monkeypatch.setenv("FAIROT_MEMORY", size)
    code, out, _ = fairot("audit", loans, *FLAGS, "--json")
    assert (code, json.loads(out)["error"]["kind"]) == (2, "config")


def test_the_library_logs_and_prints_nothing(loans, caplog, capsys):
    with caplog.at_level(logging.INFO, "fairot_spark"):
        result = audit(loans, LOANS)
    assert "Scan 1" in caplog.text and capsys.readouterr() == ("", "")
    assert [record.message for record in caplog.records if record.levelname == "WARNING"] == result.warnings


def test_the_memory_limit_bounds_the_mathematics(monkeypatch):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {name: random.integers(0, size, 100_000) for name, size in zip("gsd", (500, 100, 2))}
    )
    monkeypatch.setenv("FAIROT_MEMORY", "150MB")
    with pytest.raises(InputError, match=r"needs about .* MB for its mathematics") as refusal:
        audit(frame, groups="g", segment="s", decision="d")
    assert refusal.value.kind == "too_large"


def test_among_very_many_groups_the_one_behind_is_still_named():
    hired = np.random.default_rng(0).binomial(500, 0.5, 598)
    counts = pd.DataFrame({"g": range(600), "n": [900] + [500] * 599, "hired": [450, *hired, 50]})
    result = audit(counts, groups="g", selected="hired", applicants="n")
    assert result.findings[["group", "reference", "proven"]].to_numpy().tolist() == [["599", "0", True]]


# It waits in mid-audit, once its scratch folder exists.
STALLED = """
import sys, time
import fairot_spark.auditing.audit as module
from fairot_spark import audit
from fairot_spark.cli import main
module.check_size = lambda *_: (print("waiting", flush=True), time.sleep(60))
"""


def stalled(tmp_path, call):
    (scratch := tmp_path / "tmp").mkdir()
    environment = fresh_environment() | {"TMPDIR": str(scratch), "PYTHONPATH": os.pathsep.join(sys.path)}
    process = subprocess.Popen(
        [sys.executable, "-c", STALLED + call], env=environment, stdout=subprocess.PIPE
    )
    assert process.stdout.readline() == b"waiting\n"
    time.sleep(0.1)
    (folder,) = scratch.iterdir()
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    return process, scratch


@pytest.mark.skipif(os.name != "posix", reason="needs signals and file locks")
@pytest.mark.parametrize(
    ("call", "code"),
    [
        (f"sys.exit(main(['audit', 'loans.parquet', *{FLAGS}]))", 1),
        ("audit('loans.parquet', groups='sex', decision='approved', output='audits')", -signal.SIGTERM),
    ],
    ids=["command", "library"],
)
def test_sigterm_leaves_no_rows_and_no_older_run_stands_in(fairot, loans, tmp_path, call, code):
    fairot("audit", loans, *FLAGS)
    process, scratch = stalled(tmp_path, call)
    process.terminate()
    assert process.wait(30) == code and not list(scratch.iterdir())
    assert fairot("check", "audits")[0] == 2


@pytest.mark.skipif(os.name != "posix", reason="needs signals and file locks")
def test_the_next_run_clears_a_killed_runs_scratch_and_not_a_living_ones(loans, tmp_path, monkeypatch):
    process, scratch = stalled(tmp_path, "audit('loans.parquet', groups='sex', decision='approved')")
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    audit(loans, LOANS)
    assert len(list(scratch.iterdir())) == 1
    process.kill()
    process.wait()
    audit(loans, LOANS)
    assert not list(scratch.iterdir())


def test_a_platform_that_refuses_every_setting_still_audits(spark, monkeypatch):
    def refuse(*_):
        raise RuntimeError("CONFIG_NOT_AVAILABLE")

    def refused_to_fairot(usual):
        return lambda *given: (refuse if "fairot_spark" in sys._getframe(1).f_code.co_filename else usual)(
            *given
        )

    expected = audit(loan_frame(), LOANS, engine="local").tests.statistic
    for name in ("get", "set", "unset"):
        monkeypatch.setattr(type(spark.conf), name, refused_to_fairot(getattr(type(spark.conf), name)))
    for engine in ("spark", "auto"):
        found = audit(loan_frame(), LOANS, engine=engine, where="age > 0").tests.statistic
        assert list(found) == pytest.approx(list(expected))


def test_a_gate_loads_none_of_the_slow_libraries(loans):
    audit(loans, LOANS, output="audits")
    script = "import sys; from fairot_spark.cli import main; main(['check', 'audits']); print(*sys.modules)"
    environment = fresh_environment() | {"PYTHONPATH": os.pathsep.join(sys.path)}
    loaded = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    ).stdout.split()
    assert "pyarrow" in loaded and not {"scipy", "pandas", "pydantic", "duckdb"} & set(loaded)
