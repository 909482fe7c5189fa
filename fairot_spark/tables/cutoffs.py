"""What an engine needs to write the `plan` table: each leaf's cut-off, and what the rows must cost."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from fairot_spark.base.dtypes import Ints
from fairot_spark.inference.outcomes import Outcome, SliceFindings
from fairot_spark.summary.settle import InputChanged

_MOST_PHI = 250_000  # entries, in a test
_CUTOFFS = pa.schema({
    "wanted": pa.int64(),
    "test": pa.string(),
    "in_segment": pa.string(),
    "in_group": pa.string(),
    "with_label": pa.int64(),
    "side": pa.int64(),
    "cutoff": pa.float64(),
    "tie_share": pa.float64(),
    "shift": pa.float64(),
    "per_row": pa.float64(),
    "phi": pa.list_(pa.float64()),
})  # fmt: skip


def plan_cutoffs(findings: list[SliceFindings], leaf_hashes: list[Ints]) -> pa.Table:
    records = []
    for found, hashes in zip(findings, leaf_hashes):
        part = found.slice
        sides = np.zeros(len(hashes), int)
        sides[part.pieces.leaf] = part.pieces.side
        for outcome in found.outcomes:
            if outcome.result is None:
                continue
            problem, projection = outcome.result.problem, outcome.result.plan
            wide = problem.constraint_count * len(problem.cells) > _MOST_PHI
            phi = [None] * len(problem.cells) if wide else problem.phi.tolist()
            for leaf in np.flatnonzero(projection.leaf_mass.any(axis=1)):
                cell, side, label = problem.cell_of_leaf[leaf], int(sides[leaf]), int(part.leaves.label[leaf])
                names = (outcome.hypothesis.title, part.segment, problem.cells.group[cell], label, side)
                cut = (
                    projection.cutoff[cell, side],
                    projection.share[cell, side],
                    (1 - 2 * side) * part.boundary,
                )
                values = (hashes[leaf], *names, *cut, problem.n / problem.mass, phi[cell])
                records.append(dict(zip(_CUTOFFS.names, values)))
    # A row that matches nothing keeps the table from being empty, which Spark 3.5 cannot convert.
    records.append(dict(zip(_CUTOFFS.names, (0, "", "", "", 0, 0, -1.0, 0.0, 0.0, 0.0, [0.0]))))
    return pa.Table.from_pylist(records, _CUTOFFS)


def check_plan_costs(cost: Mapping[tuple[str, str | None], float], outcomes: list[Outcome]) -> None:
    """`cost` is the sum of weight x share x distance over the rows written, by test and segment."""
    for outcome in outcomes:
        expected = outcome.result.plan.statistic if outcome.result else 0
        found = cost.get((outcome.hypothesis.title, outcome.slice.segment), 0)
        if expected < math.inf and not math.isclose(found, expected, rel_tol=1e-7):
            raise InputChanged
