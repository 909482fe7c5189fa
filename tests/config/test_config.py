"""Configs and flags are checked before Spark starts."""

import json
import sys

import pytest
from helpers import ROOT, run

from fairot_spark import InputError
from fairot_spark.config.load import load_config
from fairot_spark.config.record import record_config
from fairot_spark.models.files import build_model

BASE = "input: d.csv\nscore: s\nthreshold: 0.5\ngroups: [sex]\n"
BOMB = "a: &a [x, x, x, x, x, x, x, x]\n" + "".join(
    f"{new}: &{new} [{', '.join([f'*{old}'] * 8)}]\n" for old, new in zip("abcdefgh", "bcdefghi")
)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BASE + "tolerence: 0.1", "Did you mean 'tolerance'?"),
        (BASE + "tests: [{criteron: equalized_odds}]", "Did you mean 'criterion'?"),
        (BASE + "criterion: equalised_odds", "Did you mean 'equalized_odds'?"),
        (BASE + "criterion: equalized_odds", "needs the true outcome"),
        (BASE + "criterion: predictive parity", "needs the true outcome"),
        (BASE + "as_of: 14.03.2026", "as 2026-03-31"),
        (BASE + "score: t", "Line 5"),
        (BASE + "alpha: 5", "at 'alpha': '5' is not valid"),
        (BASE + "tolerance: 0.1\nmin_ratio: 0.8", "not both"),
        (BASE + "run_id: ../../etc", "cannot name a folder"),
        (BASE + "sweep: 0:1:0.0001", "at most 200"),
        (BASE + "tests: [{}, {}]", "listed twice"),
        (BASE + "label: [a", "not valid YAML"),
        (BASE.replace("0.5", "nan"), "finite"),
        (BASE.replace("threshold: 0.5\n", ""), "needs its --threshold"),
        (BASE, "no file or folder 'd.csv'"),
        (BOMB, "over 100,000 values"),
        ("#" * (1 << 20) + "\n" + BASE, "over the limit"),
        ("- a", "must hold keys and values"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_bad_config_exits_2(fairot, tmp_path, monkeypatch, text, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.yaml").write_text(text)
    code, out, err = fairot("audit", "--config", "c.yaml")
    assert (code, out) == (2, "") and words in err
    assert "Starting Spark" not in err and not (tmp_path / "audits").exists()


def test_a_misspelt_flag_gets_the_nearest(fairot):
    assert "Did you mean '--threshold'?" in fairot("audit", "d.csv", "--treshold", "1")[2]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_configs_as_windows_saves_them(tmp_path, encoding):
    (tmp_path / "c.yaml").write_bytes(BASE.replace("sex", "région").replace("\n", "\r\n").encode(encoding))
    assert list(load_config(tmp_path / "c.yaml", {}).attributes) == ["région"]


def test_flags_win_even_over_keys_that_they_exclude():
    base = {"input": {"table": "t"}, "score": "s", "threshold": 1, "group": "age", "tolerance": 0.1}
    config = load_config(base, {"path": "p", "threshold": "-2", "min_ratio": "80%", "bands": {"age": ["40"]}})
    assert (config.input.path, config.input.table, config.threshold) == ("p", None, -2)
    assert (config.tolerance, config.min_ratio, config.groups[0].bands) == (None, 0.8, [40])


def test_the_hash_follows_what_can_change_the_tables():
    def digest(options, **keys):
        source = {"format": "jdbc", "options": options}
        return record_config(
            load_config({"input": source, "decision": "d", "group": "g", **keys}, {}), None
        ).hash

    base = digest({"password": "a"})
    assert base == digest({"password": "b"}, output="elsewhere", alpha=0.05)
    assert len({base, digest({"password": "a"}, alpha=0.01), digest({"password": "a", "anything": "1"})}) == 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"type": "liner"}, "Did you mean 'linear'"),
        ({"intercpt": 1}, "Did you mean 'intercept'"),
        ({"format_version": 2}, "Upgrade"),
        ({"coefficients": {"a": "x"}}, "coefficients.a"),
        ({"cost": {"fixed": ["aa"]}}, "no feature"),
        ({"cost": {"norm": 3}}, "cost.norm"),
        ({"cost": {"discrete": {"a": [0, 1]}}}, "needs a penalty"),
        ({"cost": {"covariance": [[-1]]}}, "positive definite"),
    ],
)
def test_a_bad_model_file_is_explained(change, words):
    with pytest.raises(InputError, match=words):
        build_model({"type": "linear", "coefficients": {"a": 1}} | change)


def test_an_unwritable_output_fails_before_spark(fairot, tmp_path):
    (tmp_path / "d.csv").write_text("g,y\na,1\n")
    code, _, err = fairot(
        "audit", tmp_path / "d.csv", "--group", "g", "--decision", "y", "--output", tmp_path / "d.csv" / "out"
    )
    assert code == 2 and "Cannot write" in err and "Starting Spark" not in err


def test_reading_commands_never_import_spark(tmp_path):
    folder = str(ROOT / "tests" / "fixtures" / "format-1")
    calls = [
        ["check", folder],
        ["history", folder],
        ["report", folder, "--output", str(tmp_path / "r.html")],
        ["audit", "x"],
    ]
    code = (
        f"import sys; from fairot_spark.cli import main; print([main(c) for c in {json.dumps(calls)}], "
        "'pyspark' in sys.modules)"
    )
    assert run(sys.executable, "-c", code).stdout.endswith("[3, 0, 0, 2] False\n")
