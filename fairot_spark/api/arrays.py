"""`projection_test`: one test on arrays, with no JVM. This file reads its arguments."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fairot_spark.analyses.parity.array_chances import ArrayChances
from fairot_spark.analyses.parity.on_arrays import ProjectionResult, judge_arrays
from fairot_spark.analyses.parity.setup import Options
from fairot_spark.auditing.meaning.roles import GroupRole, Roles
from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.text import as_text
from fairot_spark.config.hypothesis import METHODS, Criterion, Hypothesis, first_name
from fairot_spark.config.proxies import calibration_of, check_supported
from fairot_spark.engines.arrays.rows import array_rows


def projection_test(
    decision: ArrayLike,
    distance: ArrayLike | None,
    group: ArrayLike | Mapping[str, ArrayLike] | None,
    label: ArrayLike | None = None,
    criterion: str | Criterion = "equal_opportunity",
    reference: Any = None,
    tolerance: float | None = None,
    sided: str = "two",
    min_ratio: float | None = None,
    method: str = "auto",
    alpha: float = 0.05,
    *,
    intersect: bool = False,
    strata: ArrayLike | None = None,
    frequency_weight: ArrayLike | None = None,
    sampling_weight: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    compare: str | None = None,
    grant_only: bool = False,
    unknown: Any = None,
    probabilities: Mapping[str, ArrayLike] | None = None,
    shares: Mapping[str, float] | None = None,
    calibrated: bool = False,
) -> ProjectionResult:
    """Test a classifier's fairness by the projection of Si, Murthy, Blanchet and Nguyen (2021).

    The statistic is min sum(p_i d_i) over p in [0, 1]^N such that flipping the share p_i of each
    decision satisfies the criterion (their Proposition 1). Values mean what they do in `audit`. Rows that
    lack something the test needs are left out, and the result's `note` counts them. Arguments are paired by
    position, and pandas Series must share one index.

    Parameters
    ----------
    decision
        1 or True where the decision is favorable.
    distance
        Each row's cost d_i of crossing the boundary, such as abs(score - threshold). None is 1 for all.
    group
        One array; or a mapping or DataFrame of attributes, which are tested jointly.
    label
        1 or True where the favorable decision is merited. Statistical parity needs none.
    criterion
        statistical_parity, equal_opportunity, predictive_equality, equalized_odds, or a `Criterion`.
    reference
        The group that the others are compared with, or a mapping of attributes to such groups.
        By default it is the largest.
    tolerance
        The largest gap in rates that counts as fair: 0.05 allows 5 points. None is exact parity.
    sided
        "two" bounds the size of each gap; "one" only how far a group falls behind.
    min_ratio
        Instead of a tolerance, the least ratio of rates that counts as fair: 0.8 is the four-fifths rule.
    method
        How the p-value is found: "auto", "limit", "score" or "paper".
    alpha
        The level of the critical value; the gap's interval has confidence 1 - alpha.
    intersect
        Test the cross product of several attributes, and not each side by side.
    strata
        Groups are compared only within each value.
    frequency_weight
        How many identical rows each row stands for.
    sampling_weight
        Each row's survey weight; it remains one observation.
    cluster
        Rows that share a value, such as a person's, are one independent unit. A row with none is its own.
    compare
        "reference", or "all" for a limit that holds between every two groups. By default it is "all" for a
        ratio or a one-sided tolerance with no named reference.
    grant_only
        Make `plan` one that only grants favorable decisions, and revokes none.
    unknown
        Group values that mean "missing", or a mapping of attributes to such values. The usual spellings,
        such as "Unknown", need no naming; an empty list makes them groups.
    probabilities
        With `group` None: a mapping or DataFrame of each group's probability per row, as fractions or
        percentages. `gap` is then the weighted estimate, and `regression_gap` the other (docs/proxy.md).
    shares
        Each group's share of the population that the probabilities were made for, to recalibrate them.
    calibrated
        The probabilities are right for these rows. Without this or `shares`, `within_limit` is never true.
    """
    if (group is None) == (probabilities is None):
        raise InputError("Pass either group or probabilities, and None for the other.")
    if probabilities is None and (calibrated or shares is not None):
        raise InputError("shares and calibrated go only with probabilities.")
    several = isinstance(group, Mapping) or hasattr(group, "columns")
    table: Any = group
    groups = {name: table[name] for name in getattr(table, "columns", table)} if several else {"group": group}
    joint = len(groups) > 1 and not intersect
    criterion = first_name(criterion)
    hypothesis = Hypothesis(criterion, tuple(groups), joint, tolerance, sided, min_ratio, compare=compare)
    if not hypothesis.of_decisions:
        raise InputError(f"{criterion} has no projection. Test it with audit().")
    if label is None and hypothesis.needs_label:
        raise InputError(f"{criterion} needs a label. Pass one, or use criterion='statistical_parity'.")
    options, weight = _options(method, alpha, grant_only), _weight(frequency_weight, sampling_weight)
    references, missing = (
        _by_attribute("reference", reference, groups),
        _by_attribute("unknown", unknown, groups),
    )
    roles = Roles(
        {name: GroupRole(_text(references.get(name))) for name in groups},
        decision="decision",
        label=None if label is None else "label",
        strata=None if strata is None else "strata",
        cluster=None if cluster is None else "cluster",
        lacking="decision or distance",
        has_flags=False,
        unknown_in=lambda name: _texts(missing[name]) if name in missing else None,
        weights=weight[0] if weight else None,
    )
    keys = {"decision": decision, "label": label, "stratum": strata}
    keys = {name: values for name, values in keys.items() if values is not None or name == "decision"}
    weights = {"frequency_weight": frequency_weight, "sampling_weight": sampling_weight}
    named = {"distance": distance, "cluster": cluster, "probabilities": probabilities}
    _check_indexes(keys | groups | weights | named)
    if probabilities is None:
        return judge_arrays(array_rows(groups, keys, distance, weight, cluster), roles, hypothesis, options)
    check_supported(hypothesis, "group", method, {})
    chances = ArrayChances(
        probabilities,
        roles.attributes["group"].reference,
        len(np.atleast_1d(decision)),
        calibration_of(calibrated, shares),
    )
    rows = array_rows({}, keys | {chances.proxy.key: chances.state}, distance, weight, cluster)
    if shares is not None:
        chances.recalibrate(rows, shares)
    return judge_arrays(
        replace(rows, numbers=chances.columns), replace(roles, attributes={}), hypothesis, options, chances
    )


def _check_indexes(arguments: Mapping[str, Any]) -> None:
    """pandas pairs rows by index, and arrays by position. Where the two differ, either could be meant."""
    columns = dict(arguments)
    if isinstance(probabilities := columns.get("probabilities"), Mapping):
        columns |= {f"probabilities[{name!r}]": column for name, column in probabilities.items()}
    indexes = [(name, column.index) for name, column in columns.items() if hasattr(column, "iloc")]
    for name, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            raise InputError(
                f"{indexes[0][0]} and {name} have different pandas indexes, so it is not clear which rows "
                "belong together. To pair them by index, take all columns from one DataFrame. To pair them "
                "by position, pass .to_numpy() of each."
            )


def _options(method: str, alpha: float, grant_only: bool) -> Options:
    if method not in METHODS:
        raise InputError(f"There is no method {quoted(method)}. {suggestion(str(method), METHODS)}")
    if not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha}. It must lie between 0 and 1.")
    return Options(method=method, alpha=alpha, grant_only=grant_only)


def _weight(frequency: ArrayLike | None, sampling: ArrayLike | None) -> tuple[str, ArrayLike] | None:
    if frequency is not None and sampling is not None:
        raise InputError("Pass frequency_weight or sampling_weight, not both.")
    if frequency is not None:
        return "frequency", frequency
    return None if sampling is None else ("sampling", sampling)


def _by_attribute(parameter: str, given: Any, groups: Mapping[str, Any]) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        names = list(groups) if parameter == "unknown" else list(groups)[:1]
        return {} if given is None else dict.fromkeys(names, given)
    for name in given.keys() - groups.keys():
        raise InputError(
            f"{parameter} names {quoted(name)}, which is no attribute. {suggestion(name, groups)}"
        )
    return given


def _text(value: Any) -> str | None:
    return as_text(np.asarray(value).item())


def _texts(values: Any) -> list[str]:
    return [_text(value) or "" for value in ([values] if np.isscalar(values) else values)]
