"""No setting is lost: each flag wins over the config, and each key has an effect or is refused."""

import shlex

import pytest
from helpers import ROOT, loan_frame

from fairot_spark import InputError, audit
from fairot_spark.analyses.keys import Config
from fairot_spark.cli.arguments import parse
from fairot_spark.cli.flags import audit_flags
from fairot_spark.config.forms import FormKeys
from fairot_spark.config.load import load_config
from fairot_spark.config.schema import Claim
from fairot_spark.config.sources import Input

SCORED = {
    "input": "d.csv",
    "score": "score",
    "threshold": 0.6,
    "label": "repaid",
    "groups": ["sex", "ethnicity"],
}
RECORDED = {"input": "d.csv", "decision": "approved", "groups": ["sex", "ethnicity"]}
COUNTED = {"input": "d.csv", "selected": "one", "applicants": "age", "groups": "sex"}
LINEAR = {"type": "linear", "coefficients": {"income": 1}, "intercept": -50}
PAID = {"input": "d.csv", "groups": "sex"}
MODELED = RECORDED | {"model": str(ROOT / "conf/models/linear.json"), "label": "repaid", "causes": True}
SEARCHED = MODELED | {"search": True}

# For each key: a config, one value, and another as a flag would give it.
KEYS = {
    "table": (SCORED | {"input": None}, "a", "b"),
    "query": (SCORED | {"input": None}, "SELECT 1", "SELECT 2"),
    "format": (SCORED, "csv", "json"),
    "options": (SCORED, "header=true", "header=false"),
    "version": (SCORED, None, "2"),
    "sheet": (SCORED, None, "b"),
    "encoding": (SCORED, "utf-8", "utf-16"),
    "delimiter": (SCORED, ",", ";"),
    "no_header": (SCORED, False, True),
    "multiline": (SCORED | {"input": "breaks.csv"}, False, True),
    "where": (SCORED, "age > 30", "age > 40"),
    "decimal": (SCORED, ".", ","),
    "unknown": (SCORED, "ethnicity=Asian", "ethnicity=Black"),
    "score": (SCORED, "score", "debt"),
    "threshold": (SCORED, 0.6, "0.5"),
    "top": (SCORED | {"threshold": None}, 50, "10%"),
    "favorable": (SCORED, "high", "low"),
    "decision": (RECORDED, "approved", "housing=own"),
    "blank_decision": (RECORDED | {"decision": "gaps"}, "unknown", "unfavorable"),
    "distance": (RECORDED, "debt", "income"),
    "model": (RECORDED, LINEAR, str(ROOT / "conf" / "models" / "linear.json")),
    "selected": (COUNTED, "one", "two"),
    "applicants": (COUNTED, "age", "two"),
    "label": (SCORED, "repaid", "approved"),
    "positive": (SCORED, "true", "false"),
    "challengers": (SCORED, "income", "debt"),
    "controls": (RECORDED, "income", "debt"),
    "amounts": (PAID, "income", "debt=low"),
    "levels": (PAID, "housing", "region"),
    "stages": (PAID, "approved", "repaid"),
    "causes": (MODELED, False, "true"),
    "feature_groups": (MODELED, "money=income,debt", "past=debt,years_employed"),
    "search": (MODELED, False, True),
    "protect": (SEARCHED, "income", "neighborhood"),
    "max_auc_loss": (SEARCHED, 0.5, "0"),
    "max_bad_rate_rise": (SEARCHED, 0.5, "0"),
    "groups": (SCORED, "sex", "region"),
    "bands": (SCORED | {"groups": "age"}, "age=40", "age=30,50"),
    "merge": (SCORED, "ethnicity=Other:Asian,Black", "ethnicity=Other:Asian,Hispanic"),
    "joint": (SCORED, False, True),
    "intersect": (SCORED, False, True),
    "criteria": (SCORED, "equal_opportunity", "statistical_parity"),
    "tolerance": (SCORED, 0.01, "0.1"),
    "sided": (SCORED | {"tolerance": 0.01}, "two", "one"),
    "min_ratio": (SCORED, 0.8, "0.9"),
    "compare": (SCORED | {"min_ratio": 0.9}, "all", "reference"),
    "method": (SCORED, "score", "paper"),
    "alpha": (SCORED, 0.05, "0.1"),
    "correction": (SCORED, "holm", "none"),
    "segment": (SCORED, "region", "housing"),
    "strata": (SCORED, "region", "housing"),
    "cluster": (SCORED, "id", "age"),
    "frequency_weight": (SCORED, "age", "two"),
    "sampling_weight": (SCORED, "age", "income"),
    "min_group_size": (SCORED, 5, "90"),
    "small_groups": (SCORED | {"min_group_size": 90}, "pool", "drop"),
    "name": (SCORED, "a", "b"),
    "output": (SCORED, "a", "b"),
    "run_id": (SCORED, "a", "b"),
    "replace": (SCORED | {"output": "again", "run_id": "one"}, False, True),
    "as_of": (SCORED, "2026-03-01", "2026-03-02"),
    "id": (SCORED, "id", "age"),
    "plan": (SCORED, False, True),
    "grant_only": (SCORED, False, True),
    "sweep": (SCORED, "0.4,0.5", "0.3"),
    "suppress_below": (SCORED, 1, "90"),
    "form": (SCORED, "lending", "employment"),
    "auditor": (SCORED, "a", "b"),
    "tool": (SCORED, "a", "b"),
    "audit_date": (SCORED, "2026-03-01", "2026-03-02"),
    "distribution_date": (SCORED, "2026-03-01", "2026-03-02"),
    "data_source": (SCORED, "a", "b"),
    "exclusions": (SCORED, "Asian=few", "Black=few"),
    "engine": (SCORED, "local", "spark"),
    "driver_budget": (SCORED, 10**6, "8"),
}
# These act on the run and not on its tables, or need Spark. The tests of runs and engines cover them.
ELSEWHERE = {
    "table",
    "query",
    "output",
    "run_id",
    "replace",
    "engine",
    "driver_budget",
    *FormKeys.model_fields,
}


def with_flags(config, words):
    flags = vars(parse(["audit", *(shlex.split(words) if isinstance(words, str) else words)]))
    del flags["command"]
    return load_config(config, flags)


def as_flag(key, value):
    return [audit_flags()[key].spelled(key), *([] if value is True else [value])]


def test_every_key_is_covered():
    without_a_flag = {"input", "path", "join", "tests", "threshold_column", "scores_only"}
    of_proxies = {"probabilities", "shares", "calibrated"}  # these go together; the proxy tests cover them
    assert (
        set(KEYS)
        == set(audit_flags()) - {"config"} - of_proxies
        >= {*Config.model_fields, *Input.model_fields} - without_a_flag - of_proxies
    )


@pytest.mark.parametrize("key", KEYS)
def test_a_flag_wins(key):
    base, old, new = KEYS[key]
    expected = load_config(base | {key: new}, {})
    assert with_flags(base | {key: old}, as_flag(key, new)) == expected != load_config(base | {key: old}, {})


@pytest.mark.parametrize("key", sorted(set(Claim.model_fields) - {"name"}))
def test_a_flag_wins_under_tests_too(key):
    base, old, new = KEYS[key]
    flagged = with_flags(base | {"tests": [{key: old}]}, as_flag(key, new))
    assert flagged.hypotheses == load_config(base | {key: new}, {}).hypotheses


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("settings"), loan_frame(400)
    data = data.assign(one=1, two=2, gaps=data.approved.where(data.id % 5 > 0))
    data.to_csv(folder / "d.csv", index=False)
    data.assign(note="a\nb").to_csv(folder / "breaks.csv", index=False)
    return folder


def outcome(config):
    try:
        result = audit(None, {"sweep": False} | config)
    except InputError:
        return "refused"
    run = result.runs[
        ["name", "as_of", "plan_rows", "warnings"] if "name" in config else ["as_of", "plan_rows", "warnings"]
    ]
    tables = result.tests, result.groups, result.moves, result.sweep, result.causes, result.search, run
    return "".join(table.to_csv() for table in tables)


@pytest.mark.parametrize("key", [key for key in KEYS if key not in ELSEWHERE])
def test_a_key_has_an_effect_or_is_refused(engine, folder, monkeypatch, key):
    monkeypatch.chdir(folder)
    base, old, new = KEYS[key]
    before = outcome(base | {key: old})
    assert before != outcome(base | {key: new}) and (before != "refused" or key == "multiline")


def test_the_same_config_has_the_same_outcome(engine, folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert outcome(SCORED) == outcome(SCORED) != "refused"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--decision approved --decision repaid", "An audit has one"),
        ("--decision approved --segment region --segment housing", "--segment is given twice"),
        ("--decision approved --where 'age > 1' --where 'age < 9'", "with AND"),
        ("--decision approved --option heder=false", "Did you mean 'header'"),
        ("--decision approved --option header=true --no-header", "say different things"),
        ("--decision approved --unknown sx=U", "Did you mean 'sex'"),
        ("--decision approved=1 --unknown approved=1", "both --decision and --unknown"),
        ("--decision approved --small-groups drop", "needs a --min-group-size"),
        ("--decision approved --bands age=40", "Add --group age"),
        ("--score score --threshold 0.5 --top 5", "not both"),
        ("--score score --threshold 0,5", "not valid"),
        ("--score score --top 0.1", "--top 10%"),
        ("--score score --top 5 --sweep", "--sweep false"),
        ("--score score --threshold 0.5 --blank-decision unfavorable", "needs a --decision"),
        ("--selected one", "go together"),
    ],
)
def test_what_could_have_no_effect_is_refused(fairot, folder, flags, words):
    code, _, err = fairot(
        "audit", folder / "d.csv", "--group", "sex", "--output", folder / "o", *shlex.split(flags)
    )
    assert code == 2 and words in err


def test_a_repeated_flag_adds_a_value_or_says_which_counts(capsys):
    config = with_flags(None, "d --group g --decision a=1 --decision a=2 --label y --positive p --positive q")
    assert (config.decision.favorable_values, config.positive_values) == (["1", "2"], ["p", "q"])
    assert with_flags(SCORED, "--alpha 0.1 --alpha 0.01").alpha == 0.01
    assert "The last counts" in capsys.readouterr().err


def test_flags_over_the_example_config():
    credit = ROOT / "conf" / "credit.yaml"
    assert {h.criterion for h in with_flags(credit, "--criterion equalized_odds").hypotheses} == {
        "equalized_odds"
    }
    assert {(h.min_ratio, h.tolerance) for h in with_flags(credit, "--min-ratio 0.9").hypotheses} == {
        (0.9, None)
    }
    assert with_flags(credit, "--group age").attributes["age"].bands == [40]
    recut = with_flags(credit, "--bands age=50").attributes["age"]
    assert (recut.bands, recut.reference) == ([50], None)


def test_flags_reach_groups_under_tests_and_displace_what_belonged_to_another_key():
    config = with_flags(RECORDED | {"groups": None, "tests": [{"group": "age"}]}, "--bands age=40")
    assert config.attributes["age"].bands == [40]
    assert with_flags(SCORED | {"favorable": "low"}, "--model m.json").favorable == "high"
    assert with_flags(SCORED | {"unknown": {"sex": "U"}}, "--group region").unknown == {}
