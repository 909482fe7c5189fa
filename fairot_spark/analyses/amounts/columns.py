"""The table `amounts`."""

from __future__ import annotations

from fairot_spark.tables.columns import ATTRIBUTE, GROUP, SEGMENT, TEST, TableSpec, integer, real, string

AMOUNTS = TableSpec(
    "amounts",
    "test of an amount, segment and group. Its figures are in the amount's own units, with no controls or "
    "strata",
    TEST,
    SEGMENT,
    string("amount", "Its column."),
    ATTRIBUTE,
    GROUP,
    string("reference", "The group that the distance is from."),
    integer("n", "The group's rows that have an amount."),
    real("mean", "Their mean."),
    real("lower_quartile", "Interpolated between two people, as are the next two."),
    real("median", "The middle amount."),
    real("upper_quartile", "Three quarters have less."),
    real(
        "wasserstein",
        "The least mean change that would give the group the reference's distribution. It is at least the "
        "gap in means, and more where the spreads differ.",
    ),
)
