"""The table `stages`."""

from __future__ import annotations

from fairot_spark.tables.columns import ATTRIBUTE, GROUP, SEGMENT, TEST, TableSpec, integer, real, string

STAGES = TableSpec(
    "stages",
    "stage, segment and group; with no controls or strata",
    TEST,
    SEGMENT,
    ATTRIBUTE,
    GROUP,
    string("stage", "Its column."),
    integer("position", "Its place in the funnel, from 1."),
    integer("n", "The group's rows that passed every earlier stage, and have a result at this one."),
    integer("passed", "Those that passed it too."),
    real("rate", "Their share."),
    real("rate_from_start", "The product of the rates so far."),
)
