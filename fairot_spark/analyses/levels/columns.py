"""The table `levels`."""

from __future__ import annotations

from fairot_spark.tables.columns import ATTRIBUTE, GROUP, SEGMENT, TEST, TableSpec, integer, real, string

LEVELS = TableSpec(
    "levels",
    "test of levels, segment, group and level; with no controls or strata",
    TEST,
    SEGMENT,
    ATTRIBUTE,
    GROUP,
    string("level", "One value of the outcome."),
    integer("rank", "Its place from the worst, which is 1. Null if the levels have no order."),
    integer("n", "The group's rows that have a level."),
    integer("count", "Those that have this one."),
    real("share", "Their share of the group."),
)
