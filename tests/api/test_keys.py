import inspect

import pytest
from helpers import LOANS, assert_same_tables, loan_frame

from fairot_spark import InputError, audit
from fairot_spark.api.keys import WITHOUT_A_FLAG, AuditKeys
from fairot_spark.config.overlay import every_flag


def test_every_key_is_typed_completed_and_explained():
    keys = {*every_flag(), *WITHOUT_A_FLAG}
    assert set(AuditKeys.__annotations__) == keys <= set(inspect.signature(audit).parameters)
    assert all(f" {key}: " in audit.__doc__ for key in keys)


def test_keys_stand_for_a_config_and_win_over_one(tmp_path):
    frame = loan_frame()
    frame.to_parquet(tmp_path / "a.parquet")
    expected = audit(frame, LOANS)
    assert_same_tables(audit(frame, **LOANS), expected)
    assert_same_tables(
        audit(tmp_path / "a.parquet", LOANS | {"threshold": 0.1}, threshold=LOANS["threshold"]), expected
    )
    with pytest.raises(InputError, match="Did you mean 'threshold'"):
        audit(frame, LOANS, treshold=0.5)


@pytest.mark.parametrize(
    ("keys", "code"),
    [({"groups": "sex"}, 0), ({"groups": "ethnicity"}, 3), ({"groups": "sex", "segment": "same"}, 4)],
)
def test_passed_is_whether_check_exits_0(fairot, tmp_path, keys, code):
    frame = loan_frame(8000).assign(same=lambda rows: rows.sex)
    result = audit(frame, decision="approved", criteria="demographic_parity", output=tmp_path, **keys)
    assert (fairot("check", tmp_path)[0], result.passed) == (code, code == 0)


def test_a_notebook_shows_the_findings_as_text_and_little_else():
    view = audit(loan_frame(8000).replace({"Black": "<b>x"}), LOANS)._repr_html_()
    assert "&lt;b&gt;x (ethnicity" in view and "<b>x" not in view and len(view) < 6000


def test_the_help_opens_with_five_flags_and_an_example(fairot, capsys):
    with pytest.raises(SystemExit):
        fairot("audit", "--help")
    opening = capsys.readouterr().out.partition("positional arguments")[0]
    assert opening.count("\n  --") == 5 and "fairot audit loans.csv --group" in opening
