"""The tables `calibration` and `aucs`."""

from __future__ import annotations

from fairot_spark.tables.columns import (
    ATTRIBUTE,
    GROUP,
    SEGMENT,
    TEST,
    TableSpec,
    integer,
    real,
    with_interval,
)

CALIBRATION = TableSpec(
    "calibration",
    "point of a group's reliability curve. All groups share the bins, which hold about a tenth of the rows "
    "each",
    TEST,
    SEGMENT,
    ATTRIBUTE,
    GROUP,
    real("score_from", "The bin's lowest score. A model's is its margin."),
    real("score_to", "Its highest."),
    integer("n", "The group's rows in it that have a label."),
    real("mean_score", "Their mean score."),
    real("mean_label", "Their share of positive labels, or their mean label if it is a number."),
)

AUCS = TableSpec(
    "aucs",
    "test of the AUC, segment and group",
    TEST,
    SEGMENT,
    ATTRIBUTE,
    GROUP,
    integer("n", "The group's rows that are ranked."),
    with_interval(
        "auc",
        "The chance that a positive label outscores a negative one, in the same group and any stratum. Its "
        "interval is DeLong's.",
    ),
    real("slack", "The most by which binning can have moved it: under 0.001, and 0 if it is exact."),
)
