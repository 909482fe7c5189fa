"""What a proxy attribute, whose groups are known only as probabilities, cannot be combined with."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.text import fold
from fairot_spark.config.hypothesis import Criterion, Hypothesis

if TYPE_CHECKING:
    from fairot_spark.config.schema import Config

MOST_GROUPS = 12  # the first scan sums the product of every two
_INSTEAD = {
    "strata": "To test each value apart, use it as the segment.",
    "cluster": "Keep one row of each cluster.",
    "sampling_weight": "Frequency weights are supported.",
    "min_group_size": "To pool groups, list several columns under one name.",
    "merge": "To merge groups, list several columns under one name.",
    "bands": "Give a column of probabilities for each band.",
    "joint": "Test each attribute alone.",
    "intersect": "Give a column of probabilities for each combination.",
    "sweep": "Run the audit once for each threshold.",
    "challengers": "Audit each score in a run of its own.",
}


def check_groups(columns: Mapping[str, Sequence[str]]) -> None:
    if not 2 <= len(columns) <= MOST_GROUPS:
        raise InputError(
            f"probabilities must name 2 to {MOST_GROUPS} groups that cover everybody, not {len(columns)}."
        )
    if not all(name.strip() and own for name, own in columns.items()):
        raise InputError("Give each group a name and its column, such as {White: p_white, Black: p_black}.")
    for kind, names in (("group", list(columns)), ("column", [c for own in columns.values() for c in own])):
        folded = list(map(fold, names))
        if twice := [name for name, key in zip(names, folded) if folded.count(key) > 1]:
            raise InputError(f"probabilities names the {kind} {quoted(twice[0])} twice. Keep one.")


def check_supported(hypothesis: Hypothesis, attribute: str, method: str, given: Mapping[str, Any]) -> None:
    """`given` has the settings, by key, that might be among the unsupported."""
    opening = f"The groups of {quoted(attribute)} are given as probabilities, which does not work with"
    several = {"joint" if hypothesis.joint else "intersect": len(hypothesis.attributes) > 1}
    for key, instead in _INSTEAD.items():
        if {**given, **several}.get(key):
            raise InputError(f"{opening} {key}. {instead}")
    if isinstance(hypothesis.criterion, Criterion):
        raise InputError(f"{opening} your own criterion. Use a built-in one.")
    if method in ("limit", "paper"):
        raise InputError(f"{opening} method '{method}'. Use method 'auto'.")


def check_proxies(config: Config) -> None:
    for name, group in config.proxies.items():
        # Beside an ordinary attribute, a minimum size is that one's, and so is the sweep.
        ordinary = dict.fromkeys(("min_group_size", "sweep")) if config.attributes else {}
        given = dict(config) | {"merge": group.merge, "bands": group.bands} | ordinary
        tested = [hypothesis for hypothesis in config.hypotheses if name in hypothesis.attributes]
        for hypothesis in tested or [Hypothesis("statistical_parity", (name,))]:
            check_supported(hypothesis, name, config.method, given)
