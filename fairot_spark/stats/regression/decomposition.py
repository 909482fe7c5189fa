"""The part of a raw gap that each control explains, by Gelbach's (2016) decomposition.

In a fit that is a sum of one function per control, a control's part is the raw gap in its function. The parts
sum exactly to the raw gap less that fit's, in whatever order the controls come.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from fairot_spark.base.dtypes import Floats
from fairot_spark.base.tasks import Task
from fairot_spark.stats.cluster_totals import ClusterTotals
from fairot_spark.stats.differences import Differences
from fairot_spark.stats.folds import Batch, Tallied
from fairot_spark.stats.regression.adjusted import Regression
from fairot_spark.stats.regression.basis import Basis
from fairot_spark.stats.regression.least_squares import Linear


@dataclass(frozen=True)
class _Parts:
    """Functions of the terms. Those with a part for each go by control, and then by contrast."""

    residuals: Linear  # of the outcome: by the groups alone, and with the controls
    groups: Linear  # each contrast's weight on a row, likewise
    functions: Linear  # each control's, less its group's mean
    pulls: Linear  # each part's weight on a row's residual, through the coefficients
    last_is_the_rest: bool  # the absorbed category has no columns, and gets what the others leave


def explained_by(regression: Regression, contrasts: Floats) -> Task[tuple[list[str], Differences]]:
    """The controls' columns in the batches, and their parts: by control, and then by contrast."""
    products, groups = regression.products, regression.population.groups
    owners = [block.control for block in products.blocks]
    names, raw = list(dict.fromkeys(filter(None, owners))), regression.raw()
    fit, count = regression.additive(), len(products.cross)
    chosen = np.zeros((count, len(names)))
    for index, name in enumerate(names):
        chosen[products.columns_of([owner == name for owner in owners]), index] = 1

    # Columns by groups: each column's mean in each group, but for a constant.
    means = products.pooled().centered[:, -groups - 1 : -1] @ raw.inverse
    coefficients = chosen * fit.prediction.coefficients
    parts = coefficients.T @ means @ contrasts.T
    within = coefficients.copy()
    within[-groups - 1 : -1] -= means.T @ coefficients
    gaps = (chosen[:, :, None] * (means @ contrasts.T)[:, None, :]).reshape(count, -1)

    absorbed = regression.basis.absorbed
    if is_absorbed := absorbed.levels > 1:
        names, rest = [*names, absorbed.column], contrasts @ (raw.effects - fit.effects) - parts.sum(axis=0)
        parts = np.vstack([parts, rest])
    functions = _Parts(
        Linear.beside([raw.residual, fit.residual]),
        Linear.beside([raw.influence(contrasts), fit.influence(contrasts)]),
        raw.centered(within),
        fit.pull_on(gaps),
        is_absorbed,
    )
    tally = partial(_errors, regression.basis, functions)
    tallied = yield from regression.population.fold("splitting the gaps", tally, by_cluster=True)
    variance, df = tallied["squares"], np.tile(tallied["reach"][0] ** 2 / tallied["reach"][1] - 1, len(names))
    if (clusters := tallied.get("by cluster")) is not None:
        variance, df = np.maximum(variance, clusters.variance), np.minimum(df, clusters.df)
    return names, Differences(parts.ravel(), np.sqrt(variance) + 1e-300, np.nan_to_num(df))


def _errors(basis: Basis, parts: _Parts, batch: Batch) -> Tallied:
    terms = basis.terms(batch)
    (raw, residual), (on_raw, on_fit) = parts.residuals.of(terms).T, np.hsplit(parts.groups.of(terms), 2)
    functions = parts.functions.of(terms)
    errors = functions[:, :, None] * on_raw[:, None, :]
    errors += parts.pulls.of(terms).reshape(errors.shape) * residual[:, None, None]
    if parts.last_is_the_rest:
        rest = on_raw * raw[:, None] - on_fit * residual[:, None] - errors.sum(axis=1)
        errors = np.concatenate([errors, rest[:, None, :]], axis=1)
    weight2, influence = batch["weight2"], np.tile(on_raw, errors.shape[1])
    errors = errors.reshape(len(batch), -1)
    reach = [weight2 @ on_raw**2, weight2**2 / batch["people"] @ on_raw**4 + 1e-300]
    tallied: Tallied = {"squares": weight2 @ errors**2, "reach": np.array(reach)}
    if "cluster" in batch.columns:
        tallied["by cluster"] = ClusterTotals.of_errors(batch, influence, errors)
    return tallied
