"""`fairot inspect` shows how a file is read, and its command runs."""

import shlex

import pandas as pd
import pytest


def command_in(out):
    return shlex.split(next(line for line in out.splitlines() if line.startswith("  fairot audit")))[1:]


def test_the_command_that_it_prints_runs(fairot, tmp_path):
    rows = "m;0;0,5\n" * 3 + "m;1;\n" + "f;0;0,1\nf;1;0,2\nUnknown;1;0,2\n"
    (path := tmp_path / "my file.csv").write_text(f"Loans\nApplicant Sex;denied;x\n{rows}Total;3;\n")
    code, out, _ = fairot("inspect", path)
    assert code == 0
    for words in (
        "semicolon",
        "row 2",
        "m (4), f (2), Unknown (1)",
        "unknown: Unknown",
        "holds totals",
        "guessed",
    ):
        assert words in " ".join(out.split())
    assert fairot(*command_in(out), "--output", tmp_path / "out")[0] == 0
    groups = pd.read_parquet(tmp_path / "out" / "groups").set_index("group")
    assert groups.selection_rate[["m", "f"]].tolist() == [0.75, 0.5]


def test_what_it_cannot_know_is_left_to_the_user(fairot, tmp_path):
    pd.DataFrame({"who": [{"race": "a"}, {"race": "b"}] * 20, "risk_score": range(40)}).to_parquet(
        tmp_path / "d.pq"
    )
    out = fairot("inspect", tmp_path / "d.pq")[1]
    assert "numbers from 0 to 39" in out
    assert (
        " ".join(command_in(out)[2:])
        == "--group who.race --score risk_score --threshold NUMBER --favorable SIDE"
    )


def test_a_file_with_no_header_and_with_terminal_codes(fairot, tmp_path):
    (tmp_path / "d.txt").write_text("M  1\nM  0\nF  1\nF\x1b[2J  0\n")
    out = fairot("inspect", tmp_path / "d.txt")[1]
    assert "runs of spaces" in out and "--no-header" in command_in(out) and "\x1b" not in out


@pytest.mark.parametrize(
    "text",
    [
        "sex,hired\n" + "m,Y\n" * 3 + "m,\nf,Y\nf,\n",
        "sex,rejected\n" + "m,\n" * 3 + "m,Y\nf,Y\nf,\n",
        'sex,applicants,selected\nm,"2,000","1,500"\nf,100,50\n',
    ],
)
def test_marks_and_counts_get_a_command_that_runs(fairot, tmp_path, text):
    (tmp_path / "d.csv").write_text(text)
    assert fairot(*command_in(fairot("inspect", tmp_path / "d.csv")[1]), "--output", tmp_path / "out")[0] == 0
    groups = pd.read_parquet(tmp_path / "out" / "groups").set_index("group")
    assert groups.selection_rate[["m", "f"]].tolist() == [0.75, 0.5]
