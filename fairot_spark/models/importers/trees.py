"""Any library's trees, with their splits carried back through the pipeline to the raw columns."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.models.base import apply_steps
from fairot_spark.models.doubles import LARGEST
from fairot_spark.models.importers.terms import Term, describe, raw_thresholds, scalers, vector_sizes


@dataclass(eq=False)
class Leaf:
    value: float
    against: float = 0.0


@dataclass(eq=False)
class Split:
    """Of a term, as the library has it; or of a column, after `on_columns`."""

    feature: int
    rule: Any  # the largest value that goes left, or a list of the codes that do
    missing_left: bool
    left: Any = field(default=None, repr=False)
    right: Any = field(default=None, repr=False)


Node = Leaf | Split


def linked(nodes: dict[int, Node]) -> Node:
    """The root, from nodes whose children are still numbers."""
    for node in nodes.values():
        if isinstance(node, Split):
            node.left, node.right = nodes[node.left], nodes[node.right]
    return nodes[0]


def in_order(root: Node) -> list[Node]:
    """Each node once, and before its children, even where two splits share a child."""
    order: list[Node] = []
    seen, pending = set(), [(root, False)]
    while pending:
        node, finished = pending.pop()
        if finished:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            pending.append((node, True))
            pending += [(node.left, False), (node.right, False)] if isinstance(node, Split) else []
    return order[::-1]


def on_columns(roots: list[Node], terms: list[Term], single_precision: bool) -> dict[str, Any]:
    """Rewrites the splits in place. Gives each column, in their new numbering, with its levels or None."""
    columns: dict[str, Any] = {}
    for term in terms:
        if not term.flags_missing and columns.setdefault(term.column, term.levels) != term.levels:
            raise InputError(
                f"The pipeline reads {quoted(term.column)} in two ways, which a model file cannot hold."
            )
    columns |= {term.column: None for term in terms if term.column not in columns}
    by_term = defaultdict(list)
    for node in (node for root in roots for node in in_order(root)):
        if isinstance(node, Split):
            by_term[node.feature].append(node)
    position = {name: index for index, name in enumerate(columns)}
    for index, splits in by_term.items():
        term = terms[index]
        for split in splits:
            split.feature = position[term.column]
        with np.errstate(over="ignore"):
            if term.flags_missing or term.levels is not None:
                _on_levels(splits, term, columns[term.column], single_precision)
            else:
                _on_number(splits, term, single_precision)
    return columns


def _goes_left(split: Split, values: Floats, term: Term, single_precision: bool) -> Mask:
    """`values` are the term's."""
    seen = values.astype(np.float32).astype(float) if single_precision else values
    left = np.isin(seen, split.rule) if isinstance(split.rule, list) else seen <= split.rule
    low, high = term.absent or (np.inf, -np.inf)
    return np.where(np.isnan(values) | ((low <= values) & (values <= high)), split.missing_left, left)


def _on_levels(splits: list[Split], term: Term, levels: Any, single_precision: bool) -> None:
    codes = [0.0] * (len(levels or ()) + 1) if term.flags_missing else term.codes
    values = np.append(apply_steps(np.array(codes), term.steps), term.missing)
    for split in splits:
        *left, split.missing_left = _goes_left(split, values, term, single_precision).tolist()
        if levels is not None:
            split.rule = np.flatnonzero(left).tolist()
            continue
        if not left[0]:
            split.left, split.right, split.missing_left = split.right, split.left, not split.missing_left
        split.rule = LARGEST


def _on_number(splits: list[Split], term: Term, single_precision: bool) -> None:
    if any(isinstance(split.rule, list) for split in splits):
        raise InputError(f"The model takes {quoted(term.column)} for a category, but not its levels.")
    distinct, back = np.unique([split.rule for split in splits], return_inverse=True)
    before = last = 0.0
    if term.absent is not None:
        ends = np.array([np.nextafter(term.absent[0], -np.inf), term.absent[1]])
        before, last = raw_thresholds(term, ends, single_precision=False).tolist()
    for split, threshold in zip(splits, raw_thresholds(term, distinct, single_precision)[back].tolist()):
        detour = before < last and (threshold < last if split.missing_left else threshold > before)
        default = split.left if split.missing_left else split.right
        if not math.isnan(term.missing):
            split.missing_left = bool(_goes_left(split, np.array(term.missing), term, single_precision))
        split.rule = threshold
        if detour:
            # Two more splits single out the values that count as missing.
            plain = replace(split)
            split.rule, split.missing_left, split.left = before, True, plain
            split.right = Split(split.feature, last, False, default, plain)


def ensemble_file(
    roots: list[Node], terms: list[Term], single_precision: bool, votes: bool = False
) -> dict[str, Any]:
    """`single_precision` is that of the values which the splits compare."""
    columns = on_columns(roots, terms, single_precision)
    optional = {
        "categories": {name: list(levels) for name, levels in columns.items() if levels is not None},
        "vector_sizes": vector_sizes(terms),
        "scalers": scalers(terms),
    }
    head = {"type": "ensemble", "features": list(columns)} | {k: v for k, v in optional.items() if v}
    return head | {"trees": [_lists(in_order(root), votes) for root in roots]}


def _lists(nodes: list[Node], votes: bool) -> dict[str, list[Any]]:
    number = {node: index for index, node in enumerate(nodes)}
    rows = [
        (node.feature, node.rule, node.missing_left, number[node.left], number[node.right], 0, 0)
        if isinstance(node, Split)
        else (-1, 0, False, -1, -1, node.value, node.against)
        for node in nodes
    ]
    keys = ["feature", "split", "missing_left", "left", "right", "value"] + ["against"] * votes
    return dict(zip(keys, map(list, zip(*rows))))


def tree_file(root: Node, terms: list[Term], single_precision: bool) -> dict[str, Any]:
    """A single tree, whose leaves hold the two classes' shares. Its categories become indicators."""
    columns = on_columns([root], terms, single_precision)
    names = list(columns)
    numbers = {t.column: t for t in terms if columns[t.column] is None and not t.flags_missing}
    fills = {term.column: term.fill for term in terms if term.fill is not None}
    features = [
        numbers.get(name, Term(name)) if level is None else Term(name, fill=fills.get(name), level=level)
        for name, levels in columns.items()
        for level in levels or [None]
    ]
    nodes: list[dict[str, Any]] = []
    pending: list[tuple[Node, dict[str, Any], str]] = [(root, {}, "")]
    while pending:
        node, parent, side = pending.pop()
        entry: dict[str, Any] = {}
        parent[side] = len(nodes)
        nodes.append(entry)
        if isinstance(node, Leaf):
            entry |= {"decision": int(node.value > node.against), "probability": node.value}
            continue
        name, left, right = names[node.feature], node.left, node.right
        if columns[name] is None:
            entry |= {"feature": name, "threshold": node.rule}
            entry["missing"] = "left" if node.missing_left else "right"
        else:
            level, left, right = _one_level(node, len(columns[name]))
            entry |= {"feature": Term(name, level=columns[name][level]).name, "threshold": 0.5}
        pending += [(right, entry, "right"), (left, entry, "left")]
    head = {"type": "tree", "features": [term.name for term in features], "nodes": nodes}
    head |= {"scalers": scaled} if (scaled := scalers(terms)) else {}
    return head | describe([replace(t, fill=None) if t.level is None else t for t in features], True, False)


def _one_level(split: Split, unseen: int) -> tuple[int, Node, Node]:
    """A split on a set of levels as a chain: the first level to test, and where the others and it go."""
    codes, own, others = split.rule, split.left, split.right
    if unseen in codes:
        codes, own, others = [code for code in range(unseen) if code not in codes], others, own
    if not codes:
        return 0, others, others
    return codes[0], Split(split.feature, codes[1:], False, own, others) if codes[1:] else others, own
