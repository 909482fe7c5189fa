"""The table `causes`."""

from __future__ import annotations

from fairot_spark.tables.columns import (
    ATTRIBUTE,
    GROUP,
    SEGMENT,
    TEST,
    TableSpec,
    boolean,
    integer,
    real,
    string,
    with_interval,
)

FEATURE, CONTROL = "feature", "control"
TOGETHER, STRATA = "(the controls together)", "(the strata)"

CAUSES = TableSpec(
    "causes",
    "test, segment, group and [factor](causes.md)",
    TEST,
    SEGMENT,
    ATTRIBUTE,
    GROUP,
    string("reference", "The group that it is compared with."),
    string("condition", "The label or level that the row is about, if not all."),
    integer("n", "The group's rows."),
    integer("reference_n", "The reference's."),
    string("factor", "A feature, a group of features, or a control."),
    string("kind", "`feature` or `control`."),
    real("gap", "The raw gap that is split, in the test's unit. Positive if the group is worse off."),
    with_interval(
        "closed",
        "The part of it that goes with the factor. Features' parts need not sum to the gap; controls' sum "
        "to the raw gap less the adjusted one.",
    ),
    boolean("proven", "Chance does not explain it, allowing for the number of factors."),
    real("auc_lost", "With labels, the AUC that the model loses if the factor is held at a neutral value."),
)
