"""Name the comparisons that a test cannot make."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import listed, quoted
from fairot_spark.projection.grouping import Grouping
from fairot_spark.projection.problem import Omissions

_ROWS = {None: "rows", 1: "positive labels", 0: "negative labels"}
_STRATA_NAMED = 8


@dataclass(frozen=True)
class Coverage:
    """How one attribute fares, per leaf of the test."""

    group: Ints
    has_company: Mask  # its block holds another group
    compared: Mask
    any_reference: bool  # the largest group that is present may stand in

    def take(self, leaves: slice) -> Coverage:
        return Coverage(
            self.group[leaves], self.has_company[leaves], self.compared[leaves], self.any_reference
        )


def omissions(
    groupings: list[Grouping],
    coverage: list[Coverage],
    block: Ints,
    labels: tuple[int | None, ...],
    strata: list[str] | None,
    rows: Floats,
) -> Omissions:
    """`block` is stratum x labels + the label's place."""
    notes: list[str] = []
    left_out: list[str] = []
    incomplete = False
    for grouping, own in zip(groupings, coverage):
        if grouping.status.count("tested") < 2:
            notes.append(f"{quoted(grouping.attribute)} has fewer than two groups to compare.")
            left_out.append(grouping.attribute)
            incomplete = True
            continue
        left_out += [name for name, status in zip(grouping.names, grouping.status) if status == "left out"]
        if grouping.absent_reference is not None:
            instead = "; the other groups are compared" if own.any_reference else ""
            notes.append(f"The reference {quoted(grouping.absent_reference)} has no rows here{instead}.")
            left_out.append(grouping.absent_reference)
        for place, label in enumerate(labels):
            among = block % len(labels) == place
            incomplete |= not own.compared[among].any()
            _name_groups(grouping, own, among, label, strata is not None, notes, left_out)
        if strata is not None:
            _name_strata(grouping, own, block // len(labels), strata, rows, notes, left_out)
    return Omissions(notes, list(dict.fromkeys(left_out)), incomplete)


def _name_groups(
    grouping: Grouping,
    own: Coverage,
    among: Mask,
    label: int | None,
    stratified: bool,
    notes: list[str],
    left_out: list[str],
) -> None:
    tested = np.array(grouping.status) == "tested"
    present, compared = (
        np.bincount(own.group[leaves], minlength=len(tested)) > 0 for leaves in (among, among & own.compared)
    )
    apart = f"shares no stratum with a group to compare its {_ROWS[label]} with"
    reasons = [(tested & ~present, f"has no {_ROWS[label]}"), (present & ~compared & stratified, apart)]
    for missing, reason in reasons:
        if names := [grouping.names[index] for index in np.flatnonzero(missing)]:
            notes.append(
                f"Group {listed(names)} of {quoted(grouping.attribute)} {reason}, so it is not compared."
            )
            left_out += names


def _name_strata(
    grouping: Grouping,
    own: Coverage,
    stratum: Ints,
    strata: list[str],
    rows: Floats,
    notes: list[str],
    left_out: list[str],
) -> None:
    kinds = [
        (~own.has_company, f"with only one group of {quoted(grouping.attribute)}"),
        (own.has_company & ~own.compared, "without the reference"),
    ]
    for leaves, reason in kinds:
        if leaves.any():
            names = [strata[index] for index in np.unique(stratum[leaves])]
            notes.append(
                f"{rows[leaves].sum():,.0f} rows are in strata {reason}, and are not compared: "
                f"{listed(names)}."
            )
    left_out += [f"stratum {strata[index]}" for index in np.unique(stratum[kinds[1][0]])[:_STRATA_NAMED]]
