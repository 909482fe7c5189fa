"""A challenger's bad rate and AUC, against scikit-learn, SciPy and sums over all pairs of rows."""

import html

import numpy as np
import pandas as pd
import pytest
from challenger_costs import Design, applicants
from helpers import LOANS, loan_frame, rows_of, spark_too
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

from fairot_spark import audit, import_model
from fairot_spark.analyses.challengers.report import challenger_sentence
from fairot_spark.auditing import rankings

CUT = stats.norm.isf(0.7)
LENDER = {"groups": "behind", "criteria": "statistical_parity", "score": "old", "threshold": CUT}
LENDER |= {"label": "label", "sweep": False, "challengers": "new"}


def loans(**design):
    return applicants(Design(**design), np.random.default_rng(3))


def delong(data, scores, weight, cluster):
    """The standard error of the difference of two areas, from every pair of a good loan and a bad one."""
    good, influence = (data.label == 1).to_numpy(), np.zeros(len(data))
    shares = [weight[rows] / weight[rows].sum() for rows in (good, ~good)]
    for sign, score in zip((-1, 1), scores):
        values = data[score].to_numpy()
        right = (np.sign(values[good, None] - values[~good]) + 1) / 2
        area = shares[0] @ right @ shares[1]
        influence[good] += sign * shares[0] * (right @ shares[1] - area)
        influence[~good] += sign * shares[1] * (shares[0] @ right - area)
    return np.sqrt((np.bincount(cluster, influence) ** 2).sum())


@pytest.mark.parametrize(
    "keys", [{}, spark_too({"sampling_weight": "survey", "cluster": "branch", "segment": "segment"})]
)
def test_the_auc_is_scikit_learns_and_its_interval_delongs(engine, keys):
    data, rng = loans(rows=4000, clusters=200, segments=2, labeled=(0.9, 0.9)), np.random.default_rng(0)
    data = data.assign(
        risk=-data.new.round(1),
        patchy=data.new.where(data.old + rng.normal(size=len(data)) > -1),
        survey=rng.lognormal(0, 0.3, len(data)),
        branch=data.cluster.where(data.cluster > 20),
    )
    result = audit(data, LENDER | keys | {"challengers": ["new", "risk=low", "patchy=0"]})
    data = data.assign(risk=-data.risk, branch=data.branch.fillna(pd.Series(200 + data.index)).astype(int))
    for row in pd.concat([result.challengers.assign(segment=None), result.alternatives]).itertuples():
        rows = data if pd.isna(row.segment) else data[data.segment == int(row.segment)]
        rows = rows.dropna(subset=["label", row.challenger])
        weight = rows.survey.to_numpy() if keys else np.ones(len(rows))
        for area, score in ((row.audited_auc, "old"), (row.auc, row.challenger)):
            assert area == pytest.approx(
                roc_auc_score(rows.label, rows[score], sample_weight=weight), abs=1e-9
            )
        clusters = [np.arange(len(rows)), *([rows.branch] if keys else [])]
        error = max(delong(rows, ["old", row.challenger], weight, cluster) for cluster in clusters)
        # Student's t, for as many bad loans or their clusters as there are, adds a little.
        widened = (row.auc_change_high - row.auc_change) / (stats.norm.isf(0.025 / 3) * error)
        assert 1 <= widened < (1.1 if keys else 1.02)
        approved = rows.old >= CUT
        assert row.audited_bad_rate == pytest.approx(np.average(1 - rows.label, weights=weight * approved))


@pytest.mark.spark_too
def test_bins_bracket_the_auc_of_awkward_scores(engine, monkeypatch):
    monkeypatch.setattr(rankings, "_PARTS", 2000)
    monkeypatch.setattr(rankings, "_TIGHT", 0.002)
    data = loans(rows=20_000)
    awkward = {
        "imputed": data.new.mask(data.index % 3 == 0, 0.1),
        "coded": data.new.mask(data.index == 0, -1e9).mask(data.index == 1, np.finfo(float).max),
        "endless": data.new.mask(data.index % 50 == 0, -np.inf).mask(data.index % 70 == 0, np.inf),
        "certain": 1 / (1 + np.exp(-8 * data.new)),
        "same": np.exp(data.old),
    }
    data = data.assign(**awkward).sort_values("new")
    found = audit(data, LENDER | {"challengers": [f"{name}=0.5" for name in awkward]}).challengers
    for row in found.itertuples():
        before, after = (roc_auc_score(data.label, data[name].rank()) for name in ("old", row.challenger))
        assert 0 < abs(row.auc - after) + abs(row.audited_auc - before) <= row.auc_slack <= 0.004
    assert found.auc_p_value.iloc[-1] == 1


@pytest.mark.parametrize(
    "model", [LogisticRegression(), DecisionTreeClassifier(min_samples_leaf=60), KNeighborsClassifier()]
)
def test_a_model_has_the_auc_of_its_score_if_it_has_one(engine, model):
    data = loans(rows=600)
    model.fit(data[["old", "new"]], data.repaid & (data.old > -0.5))
    keys = LENDER | {"score": None, "threshold": None, "model": import_model(model)}
    row = audit(data, keys).challengers.iloc[0]
    if isinstance(model, KNeighborsClassifier):
        assert pd.isna(row.audited_auc)
    else:
        score = model.predict_proba(data[["old", "new"]])[:, 1]
        assert row.audited_auc == pytest.approx(roc_auc_score(data.label, score))
    assert row.auc == pytest.approx(roc_auc_score(data.label, data.new))


def test_low_scores_can_be_the_favorable_ones():
    data = loans(rows=600)
    turned = data.assign(old=-data.old, new=-data.new)
    row = audit(turned, LENDER | {"favorable": "low", "threshold": -CUT}).challengers.iloc[0]
    assert [row.audited_auc, row.auc] == pytest.approx(
        [roc_auc_score(data.label, data[c]) for c in ("old", "new")]
    )


def swapping(bad_in, bad_out):
    """A thousand are swapped each way, and the gap closes."""
    cells = [(5800, "a", 1, 1, 1), (200, "a", 1, 1, 0), (1000, "b", 1, 1, 1), (1000, "a", 0, 0, 0)]
    cells += [(1000 - bad_in, "b", 0, 1, 1), (bad_in, "b", 0, 1, 0), (1000, "b", 0, 0, 1)]
    cells += [(1000 - bad_out, "a", 1, 0, 1), (bad_out, "a", 1, 0, 0)]
    return rows_of(*cells, columns="g old new y")


@pytest.mark.parametrize("flag", ["new", "new=1"])
def test_more_defaults_at_the_same_rate_are_proven_as_fishers_test_proves_them(flag):
    keys = {
        "groups": "g",
        "criteria": "statistical_parity",
        "decision": "old",
        "label": "y",
        "challengers": flag,
    }
    result = audit(swapping(60, 30), keys)
    row = result.alternatives.iloc[0]
    assert (row.audited_bad_rate, row.bad_rate) == pytest.approx((230 / 8000, 260 / 8000))
    assert row.bad_rate_p_value == pytest.approx(stats.fisher_exact([[60, 940], [30, 970]]).pvalue, rel=0.25)
    assert row.less_accurate and pd.isna(row.auc)
    assert "Fairer, but less accurate: new" in repr(
        result
    ) and "raises the bad rate from 2.88% to 3.25%" in repr(result)
    assert "may yet lose up to" in repr(audit(swapping(36, 30), keys))


def test_approving_nearly_everyone_is_not_called_more_accurate(tmp_path):
    keys = {"challengers": "new=-2.33", "output": tmp_path, "run_id": "r"}
    result = audit(loans(), LENDER | keys)
    row = result.challengers.iloc[0]
    assert row.accuracy_change_low > 0 and list(row.proven_worse) == ["bad_rate"]
    assert "Fairer, but less accurate: new" in repr(result) and "more accurate" not in repr(result)
    page = html.unescape((tmp_path / "reports" / "r.html").read_text(encoding="utf-8"))
    assert f"{row.bad_rate:.2%}<br>" in page and f"was {row.audited_auc:.4f}" in page


def test_a_worse_ranking_is_a_loss_even_with_the_same_decisions():
    result = audit(loans(shuffled=True), LENDER)
    assert list(result.alternatives.proven_worse[0]) == ["auc"] and result.alternatives.less_accurate[0]
    assert "Less accurate, with no proven gain: new (lowers the AUC from" in repr(result)


def test_no_cost_is_measured_on_the_approved_alone():
    data = loans(rows=1500, noise=0.75)
    # So few are approved that the share of all rows with a label does not show the lack.
    keys = LENDER | {"threshold": 1.8}
    data["label"] = data.label.where(data.old >= 1.8)
    result = audit(data.assign(strict=data.old), keys | {"challengers": ["new", "strict=2"]})
    swaps, strict = (row for _, row in result.challengers.iterrows())
    assert "swapped in have no label" in swaps.accuracy_doubt and pd.isna(swaps.bad_rate)
    assert strict.bad_rate == pytest.approx(1 - data.label[data.old >= 2].mean())
    assert result.challengers.auc.isna().all()


def test_a_run_from_before_these_measures_keeps_its_sentence():
    result = audit(loan_frame(20_000), LOANS | {"criteria": "statistical_parity", "challengers": "income"})
    later = [name for name in result.challengers if "auc" in name or "bad_rate" in name] + ["proven_worse"]
    tables = {}
    for name, lacking in (("alternatives", later), ("challengers", [*later, "less_accurate"])):
        table = getattr(result, name).astype(object)
        tables[name] = [
            row | dict.fromkeys(lacking) for row in table.where(table.notna(), None).to_dict("records")
        ]
    assert "Fairer, but less accurate: income (by ethnicity; loses" in challenger_sentence(tables)
