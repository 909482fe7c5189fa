"""The examiner's logit with straight lines, by Newton's method. No verdict rests on it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.base.tasks import Task
from fairot_spark.stats.folds import Batch, Tallied
from fairot_spark.stats.regression.adjusted import Regression
from fairot_spark.stats.regression.basis import Basis
from fairot_spark.stats.regression.least_squares import Fit, Linear

_MOST_SCANS = 14
_CERTAIN = 25.0  # in log odds
# Newton's method squares its error, so after steps this small the odds ratios have about six digits.
_SMALL_EFFECT_STEP, _SMALL_STEP = 1e-3, 5e-3


@dataclass(frozen=True)
class LogOdds:
    """Per contrast."""

    value: Floats
    error: Floats


def log_odds(regression: Regression, contrasts: Floats) -> Task[LogOdds | None]:
    """None if it does not settle, as when a cut-off or a group separates the decisions perfectly."""
    basis, groups = regression.basis.straight, regression.population.groups
    if (current := _start(regression)) is None:
        return None
    best, least_deviance = current.mixed(np.zeros((1, 1))), regression.products.mass.sum() * np.log(2)
    for _ in range(_MOST_SCANS):
        tallied = yield from regression.population.fold("fitting the logit", partial(_tally, basis, current))
        if tallied["deviance"] > least_deviance * (1 + 1e-9):
            current = _halfway(current, best)
            continue
        best, least_deviance, products = current, tallied["deviance"], tallied["products"]
        fit = Fit(products, np.arange(len(products.cross) - groups - 1), groups)
        step = fit.prediction
        current = Linear(current.coefficients + step.coefficients, current.intercepts + step.intercepts)
        size = np.sqrt(max(products.cross[-1, -1] - fit.unexplained, 0) / products.mass.sum())
        settled = np.abs(contrasts @ fit.effects) < _SMALL_EFFECT_STEP
        # A group that got only one decision never settles, and must not hold up the others.
        if size < _SMALL_STEP and (settled | _runs_away(contrasts @ fit.effects)).all():
            value = contrasts @ current.coefficients[-groups - 1 : -1, 0]
            error = np.sqrt(np.einsum("ij,jk,ik->i", contrasts, fit.inverse, contrasts))
            return LogOdds(np.where(settled & fit.estimable(contrasts), value, np.nan), error)
    return None


def _runs_away(step: Floats) -> Mask:
    """Toward infinite log odds, each step is one."""
    return np.abs(np.abs(step) - 1) < 0.05


def _halfway(first: Linear, second: Linear) -> Linear:
    return Linear((first.coefficients + second.coefficients) / 2, (first.intercepts + second.intercepts) / 2)


def _start(regression: Regression) -> Linear | None:
    """Fisher's discriminant, which least squares gives for nothing."""
    fit, products = regression.textbook(), regression.products
    rate, variance = products.sums[:, -1].sum() / products.mass.sum(), fit.unexplained / products.mass.sum()
    if not (0 < rate < 1 and variance > 1e-9):
        return None
    chosen = [*(block.straight for block in products.blocks[:-1]), True]
    line = replace(fit.prediction, coefficients=fit.prediction.coefficients[products.columns_of(chosen)])
    explained = 1 - variance / (rate * (1 - rate))
    middle = rate + explained * (0.5 - rate)  # between the two decisions' mean fitted values
    return Linear(line.coefficients / variance, (line.intercepts - middle) / variance + special.logit(rate))


def _tally(basis: Basis, current: Linear, batch: Batch) -> Tallied:
    terms, weight, hit = basis.terms(batch), batch["weight"], batch["outcome"]
    odds = current.of(terms)[:, 0]
    chance = special.expit(odds.clip(-_CERTAIN, _CERTAIN))
    variance = chance * (1 - chance)
    return {
        "products": terms.with_outcome((hit - chance) / variance).products(weight * variance),
        "deviance": weight @ np.logaddexp(0, (1 - 2 * hit) * odds),
    }
