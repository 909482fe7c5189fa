"""Refuse an audit that is too large, as soon as the first scan shows its size."""

from __future__ import annotations

from collections import Counter

import numpy as np

from fairot_spark.base import limits
from fairot_spark.base.errors import InputError
from fairot_spark.base.memory import memory_limit
from fairot_spark.config.rules import CoreKeys
from fairot_spark.summary.first_scan import FirstScan

# In bytes, rounded up from the peaks that `scripts/corners.py` measures.
_PER_LEAF, _PER_LEAF_AND_TEST, _PER_TEST, _PER_PAIR = 2000, 450, 50_000, 230
_WAY_OUT = "Use coarser groups or segments, or split the run with --where."


def check_size(scan: FirstScan, config: CoreKeys) -> None:
    if (leaves := len(scan.family)) > limits.COMBINATIONS:
        raise InputError(
            f"The groups, labels, segments and strata form {leaves:,} combinations, and one run takes at "
            f"most {limits.COMBINATIONS:,}. Check that none of them is an id. {_WAY_OUT}",
            kind="too_large",
        )
    if (needed := _bytes_needed(scan, config)) > (limit := memory_limit()):
        raise InputError(
            f"This audit needs about {needed / 1e6:,.0f} MB for its mathematics, and may take "
            f"{limit / 1e6:,.0f} MB. {_WAY_OUT} Or raise FAIROT_MEMORY.",
            kind="too_large",
        )


def _bytes_needed(scan: FirstScan, config: CoreKeys) -> float:
    segments = len(scan.keys["segment"].texts) if "segment" in scan.keys else 1
    leaves, needed = Counter(scan.family.tolist()), _PER_LEAF * len(scan.family)
    for hypothesis in config.hypotheses:
        known = [name for name in hypothesis.attributes if name in scan.groups]
        family = next(index for index, names in enumerate(scan.families) if set(known) <= set(names))
        needed += _PER_LEAF_AND_TEST * leaves[family] + _PER_TEST * segments
        if known and hypothesis.all_pairs(any(config.attributes[name].reference for name in known)):
            needed += _PER_PAIR * _pairs(scan, family, known) * len(hypothesis.labels)
    return needed


def _pairs(scan: FirstScan, family: int, attributes: list[str]) -> int:
    """Of groups that share a segment and a stratum, in both orders."""
    places = [scan.keys[key].code for key in ("segment", "stratum") if key in scan.keys] or [scan.family]
    cells = np.column_stack([*places, *(scan.groups[name].code for name in attributes)])
    present = np.unique(cells[scan.family == family], axis=0)
    return int((np.unique(present[:, : len(places)], axis=0, return_counts=True)[1] ** 2).sum())
