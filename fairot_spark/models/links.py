"""From a threshold on a probability to one on the margin."""

from __future__ import annotations

import math

import numpy as np

from fairot_spark.base.dtypes import Floats
from fairot_spark.base.errors import InputError
from fairot_spark.models.base import Prediction, rounding_of
from fairot_spark.models.doubles import last_where
from fairot_spark.models.schema import Linked


def check_probability(threshold: float, ends: bool = False) -> None:
    if not (0 <= threshold <= 1 if ends else 0 < threshold < 1):
        raise InputError(f"The threshold {threshold:g} is a probability, so it must lie between 0 and 1.")


def margin_cutoff(file: Linked) -> float:
    """Without a threshold, the margin's sign decides."""
    if file.threshold is None:
        return 0.0
    threshold = file.threshold
    if file.link != "identity":
        check_probability(threshold)
    if file.link_slope <= 0:
        raise InputError("The model's probability falls as its margin rises. Audit it through its score.")
    if file.link == "logistic":
        threshold = math.log(threshold / (1 - threshold))
    elif file.link == "modified_huber":
        threshold = 2 * threshold - 1
    elif file.link == "libsvm":
        wanted, below = threshold, np.less_equal if file.strict else np.less
        threshold = float(last_where(lambda odds: below(_libsvm(float(odds[0])), [wanted]))[0])
    return (threshold - file.link_offset) / file.link_slope


def threshold_at(file: Linked, margin: float, flipped: bool) -> float:
    """It leaves room for an engine that adds the terms in another order."""
    margin += (1 if flipped else -1) * 1e-11 * max(abs(margin), 1)
    score = margin_prediction(file, np.array([margin])).score
    assert score is not None
    return float(score[0])


def margin_at(file: Linked, threshold: float, strict: bool) -> float:
    cutoff = margin_cutoff(file.model_copy(update={"threshold": threshold, "strict": strict}))
    return math.nextafter(cutoff, math.inf) if strict else cutoff


def margin_prediction(file: Linked, margin: Floats) -> Prediction:
    """The decision and the score of a linear or kernel model."""
    lead, score = margin - margin_cutoff(file), margin * file.link_slope + file.link_offset
    if file.link == "logistic":
        score = logistic(score, single=False)
    elif file.link == "modified_huber":
        score = (score.clip(-1, 1) + 1) / 2
    elif file.link == "libsvm":
        score = np.array([_libsvm(log_odds) for log_odds in score.tolist()])
    return Prediction(lead > 0 if file.strict else lead >= 0, score, np.abs(lead) <= rounding_of(margin))


def _libsvm(log_odds: float) -> float:
    """Platt's probability after the pairwise coupling of Wu, Lin and Weng (2004), which stops early."""
    second = float(np.clip(1 / (1 + np.exp(-log_odds)), 1e-7, 1 - 1e-7))
    form = np.outer([second, second - 1], [second, second - 1])
    shares = np.full(2, 0.5)
    for _ in range(100):
        if np.abs(form @ shares - shares @ form @ shares).max() < 0.0025:
            break
        for index in (0, 1):
            shares[index] += (shares @ form @ shares - form[index] @ shares) / form[index, index]
            shares /= shares.sum()
    return float(shares[1])


def logistic(margin: Floats, single: bool) -> Floats:
    """With `single`, every step is rounded to float32, as in XGBoost."""
    if not single:
        return 1 / (1 + np.exp(-margin))
    odds_against = np.exp(-margin.astype(np.float32).astype(float)).astype(np.float32)
    return np.float32(1) / (odds_against + np.float32(1))
