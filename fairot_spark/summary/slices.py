"""The first scan, cut into the slices that the tests run on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fairot_spark.base.dtypes import Ints
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.config.schema import Config
from fairot_spark.engines.spark.scans import SparkSource
from fairot_spark.summary.census import Census, take_census
from fairot_spark.summary.meaning import DecodedScan, check_peek
from fairot_spark.summary.pieces import Leaves, Pieces, Slice, halfway_boundary
from fairot_spark.summary.vocabulary import Vocabulary


@dataclass(frozen=True)
class Summary:
    slices: list[Slice]
    leaf_hashes: list[Ints]  # per slice, for the plan's pass
    vocabulary: Vocabulary
    census: Census


def summarize(source: SparkSource, config: Config, joins: list[str]) -> Summary:
    seen, families = source.peek(), source.keys.families
    check_peek(seen, source.rows.attributes, config)
    table, names = source.first_scan(seen)
    if not len(table):
        raise InputError(
            "The input has no rows" + (f" where {quoted(config.where)}." if config.where else ".")
        )
    scan = DecodedScan(table, names, source, config)
    census = take_census(scan, config, joins)
    groups = {name: attribute.groups for name, attribute in scan.attributes.items()}
    vocabulary = Vocabulary(
        groups=groups,
        references={
            name: groups[name].find(group.reference)
            for name, group in config.attributes.items()
            if group.reference is not None
        },
        strata=scan.strata,
        has_label=config.label is not None,
        weights=config.weights,
        min_group_size=config.min_group_size,
        pool_small_groups=config.small_groups == "pool",
    )

    keys = scan.hashes[scan.leaf] ^ scan.bin
    pieces = Pieces.of(scan.leaf, scan.side[scan.leaf], keys, scan.sums).take(scan.usable)
    boundary = halfway_boundary(pieces) if config.score else 0.0
    home = (scan.segment * len(families) + scan.family)[pieces.leaf]
    order = np.argsort(home, kind="stable")
    slices, hashes = [], []
    for members in np.split(order, np.flatnonzero(np.diff(home[order])) + 1):
        own = pieces.take(members)
        leaves, own.leaf[:] = np.unique(own.leaf, return_inverse=True)
        codes = {name: scan.attributes[name].code[leaves] for name in families[scan.family[leaves[0]]]}
        segment = scan.segments[scan.segment[leaves[0]]] if scan.segments else None
        slices.append(Slice(segment, Leaves(codes, scan.label[leaves], scan.stratum[leaves]), own, boundary))
        hashes.append(scan.hashes[leaves])
    return Summary(slices, hashes, vocabulary, census)
