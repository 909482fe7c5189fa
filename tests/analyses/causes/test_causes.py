import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from borrowers import PROXY, borrowers
from causes_study import ALIKE, applicants, boosted, interactions, linear
from helpers import ROOT, assert_same_tables, loan_frame, rows_of
from sklearn.metrics import roc_auc_score

from fairot_spark import InputError, audit

WEIGHTS = {"income": 1, "debt": -0.5, "tenure": 0.3, "zip_risk": -0.5, "bankrupt": -30}
KEYS = {"groups": "race=a", "model": linear(**WEIGHTS)}


def people(rows=3000):
    return applicants(np.random.default_rng(1), rows)


def margins(frame):
    return sum(weight * frame[name] for name, weight in WEIGHTS.items())


def parts_of(frame, keys):
    return audit(frame, keys).causes.set_index("factor")


@pytest.mark.spark_too
def test_a_part_is_what_closes_when_each_person_takes_the_references_value_at_their_rank(engine):
    frame = people()
    parts, reference, group = parts_of(frame, KEYS), frame[frame.race == "a"], frame[frame.race == "b"]
    for name in ("zip_risk", *ALIKE):
        moved = group.assign(**{name: np.quantile(reference[name], (group[name].rank() - 0.5) / len(group))})
        closed = (margins(moved) >= 0).mean() - (margins(group) >= 0).mean()
        assert parts.closed[name] == pytest.approx(closed, abs=2.5 / len(group))
    cleared = 1 - reference.bankrupt.mean() / group.bankrupt.mean()
    would_pass = (group.bankrupt == 1) & (margins(group.assign(bankrupt=0)) >= 0)
    assert parts.closed["bankrupt"] == pytest.approx(cleared * would_pass.mean())
    assert parts.closed.idxmax() == "zip_risk" and not parts.proven[ALIKE].any()


def test_the_interval_is_as_wide_as_a_bootstraps():
    frame, random, closed = people(), np.random.default_rng(0), []
    for _ in range(300):
        drawn = frame.iloc[random.integers(0, len(frame), len(frame))]
        reference, group = drawn[drawn.race == "a"], drawn[drawn.race == "b"]
        moved = group.assign(
            zip_risk=np.quantile(reference.zip_risk, (group.zip_risk.rank() - 0.5) / len(group))
        )
        closed.append((margins(moved) >= 0).mean() - (margins(group) >= 0).mean())
    part = parts_of(frame, KEYS).loc["zip_risk"]
    assert (part.closed_high - part.closed) / 1.96 == pytest.approx(np.std(closed), rel=0.2)


def test_a_rare_knock_out_does_not_outrank_the_stand_in(public_data):
    cases = public_data.parent / "cases"
    keys = {"groups": "race", "model": str(cases / "knock-out-card.csv"), "threshold": 610}
    parts = parts_of(pd.read_csv(cases / "knock-out.csv"), keys)
    assert dict(parts.closed) == pytest.approx({"zip_risk": 0.11, "bankrupt": 0.03, "bureau": 0}, abs=0.015)


def test_boosted_trees_give_up_their_stand_in():
    pytest.importorskip("xgboost")
    result = audit(people(), KEYS | {"model": boosted(interactions, trees=30)})
    assert result.causes.set_index("factor").closed.idxmax() == "zip_risk"
    assert "go with 'zip_risk'" in repr(result)


def test_the_dummies_of_a_category_move_as_one():
    counts = {"a": (600, 300, 100), "b": (200, 300, 500)}
    entries = [(n, race, home) for race in counts for n, home in zip(counts[race], ("own", "rent", "with"))]
    frame = pd.get_dummies(rows_of(*entries, columns="race home"), columns=["home"], dtype=float)
    parts = parts_of(frame, KEYS | {"model": linear(home_own=1, home_rent=-1, home_with=-2)})
    assert dict(parts.closed) == pytest.approx({"home": 0.4})


def test_features_can_be_grouped():
    parts = parts_of(people(), KEYS | {"feature_groups": "past=zip_risk,bankrupt"})
    assert set(parts.index) == {"past", *ALIKE}
    assert parts.closed["past"] > parts_of(people(), KEYS).closed["zip_risk"]
    with pytest.raises(InputError, match="Did you mean 'zip_risk'"):
        audit(people(), KEYS | {"feature_groups": "past=zip_rsk,bankrupt"})


def test_a_factors_use_is_the_auc_that_is_lost_without_it():
    frame = people()
    frame["repaid"] = frame.income + np.random.default_rng(2).normal(size=len(frame)) > 0
    parts = parts_of(frame, KEYS | {"label": "repaid", "criteria": "statistical_parity"})
    for name in ("income", "zip_risk"):
        both = [roc_auc_score(frame.repaid, margins(rows)) for rows in (frame, frame.assign(**{name: 0}))]
        assert parts.auc_lost[name] == pytest.approx(both[0] - both[1], abs=0.001)


def test_a_test_that_passes_is_split_only_on_request():
    keys = KEYS | {"tolerance": 0.5}
    assert audit(people(), keys).causes.empty and len(parts_of(people(), keys | {"causes": True})) == 5


def test_a_frequency_weight_is_so_many_rows():
    frame = people(800).assign(times=np.arange(800) % 3 + 1)
    repeated = frame.loc[frame.index.repeat(frame.times)]
    weighted = parts_of(frame, KEYS | {"frequency_weight": "times"})
    assert list(weighted.closed) == pytest.approx(list(parts_of(repeated, KEYS).closed), abs=0.002)


def test_copies_in_a_cluster_add_no_precision():
    frame = people(800).reset_index(names="person")
    once = parts_of(frame, KEYS).loc["zip_risk"]
    copied = parts_of(pd.concat([frame] * 4), KEYS | {"cluster": "person"}).loc["zip_risk"]
    assert copied.closed_high - copied.closed_low == pytest.approx(
        once.closed_high - once.closed_low, rel=0.1
    )


def test_probabilities_of_0_and_1_are_known_groups():
    frame = people().assign(p_a=lambda rows: 1.0 * (rows.race == "a"), p_b=lambda rows: 1 - rows.p_a)
    proxy = PROXY | {"probabilities": {"a": "p_a", "b": "p_b"}}
    estimated = parts_of(frame, KEYS | {"groups": [proxy]})
    assert list(estimated.closed) == pytest.approx(list(parts_of(frame, KEYS).closed))


@pytest.mark.parametrize("name", ["linear", "tree", "ensemble", "kernel", "neighbors"])
def test_every_type_of_model_is_split(name):
    keys = {"groups": "ethnicity", "model": str(ROOT / "conf" / "models" / f"{name}.json"), "causes": True}
    causes = audit(loan_frame(600), keys).causes
    assert len(causes) and (causes.closed_low <= causes.closed).all() and causes.closed.any()


def test_the_engines_agree(spark):
    keys = {"groups": "ethnicity", "label": "repaid", "model": str(ROOT / "conf/models/ensemble.json")}
    local, on_spark = (audit(loan_frame(), keys | {"engine": engine}) for engine in ("local", "spark"))
    assert len(local.causes)
    assert_same_tables(local, on_spark, ["causes"])


def test_the_parts_of_straight_controls_are_gelbachs():
    frame = borrowers(harm=0.5)
    result = audit(
        frame, {"groups": "race=a", "decision": "approved", "controls": ["fico=linear", "debt=linear"]}
    )
    parts = result.causes[result.causes.group == "b"].set_index("factor").closed
    full = smf.ols("approved ~ race + fico + debt", frame).fit().params
    shifts = {name: smf.ols(f"{name} ~ race", frame).fit().params["race[T.b]"] for name in ("fico", "debt")}
    assert dict(parts) == pytest.approx({name: -shift * full[name] for name, shift in shifts.items()})


def test_the_parts_of_curved_controls_sum_to_what_they_explain():
    result = audit(
        borrowers(), {"groups": "race=a", "amounts": "pay=log", "controls": ["fico", "debt", "product"]}
    )
    gaps = result.gaps.set_index("group")
    assert dict(result.causes.groupby("group").closed.sum()) == pytest.approx(dict(gaps.raw_gap - gaps.gap))


def test_grouped_features_that_cancel_close_nothing():
    frame = people().assign(first=lambda rows: 1.0 * (rows.zip_risk > 0.5), second=lambda rows: rows["first"])
    keys = {
        "model": linear(income=1, first=3, second=-3),
        "feature_groups": "pair=first,second",
        "causes": True,
    }
    assert parts_of(frame, KEYS | keys).closed["pair"] == pytest.approx(0, abs=1e-12)
