"""The first scan, cut into the slices that the tests run on."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from fairot_spark.summary.meaning import DecodedScan
from fairot_spark.summary.pieces import Leaves, Pieces, Slice, halfway_boundary
from fairot_spark.summary.vocabulary import Vocabulary


def vocabulary_of(scan: DecodedScan) -> Vocabulary:
    roles, groups = scan.roles, {name: attribute.groups for name, attribute in scan.attributes.items()}
    return Vocabulary(
        groups=groups,
        references={
            name: groups[name].find(role.reference)
            for name, role in roles.attributes.items()
            if role.reference is not None
        },
        strata=scan.strata,
        has_label=roles.label is not None,
        weights=roles.weights,
        min_group_size=roles.min_group_size,
        pool_small_groups=roles.pool_small_groups,
        clustered=roles.cluster is not None,
    )


def slices_of(scan: DecodedScan) -> list[Slice]:
    """Leaves come in the order of their meaning, which is the same on every engine."""
    raw = scan.raw
    home = scan.segment * len(raw.families) + raw.family
    meaning = [scan.side, scan.label, *(attribute.code for attribute in scan.attributes.values())]
    leaves = np.lexsort([*meaning, scan.stratum, home])
    leaves = leaves[np.bincount(raw.leaf, scan.usable, len(home))[leaves] > 0]
    rank = np.zeros(len(home), int)
    rank[leaves] = np.arange(len(leaves))
    usable = np.flatnonzero(scan.usable)
    pieces = Pieces.of(rank[raw.leaf], scan.side[raw.leaf], raw.key, raw.sums)
    pieces = pieces.take(usable[np.argsort(pieces.leaf[usable], kind="stable")])

    bounds = np.append(np.flatnonzero(np.diff(home[leaves], prepend=-1)), len(leaves))
    slices = []
    for (first, last), (start, stop) in zip(pairwise(bounds), pairwise(np.searchsorted(pieces.leaf, bounds))):
        own, members = pieces.take(slice(start, stop)), leaves[first:last]
        own.leaf[:] -= first
        codes = {name: scan.attributes[name].code[members] for name in raw.families[raw.family[members[0]]]}
        slices.append(
            Slice(
                scan.segments[scan.segment[members[0]]] if scan.segments else None,
                Leaves(codes, scan.label[members], scan.stratum[members]),
                own,
                boundary=halfway_boundary(own) if scan.roles.scored else 0.0,
                handles=raw.handles[members],
            )
        )
    return slices
