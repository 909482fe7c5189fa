"""The tables about a model's features."""

from __future__ import annotations

from fairot_spark.tables.columns import (
    ATTRIBUTE,
    GROUP,
    LABEL,
    SEGMENT,
    TEST,
    TableSpec,
    boolean,
    real,
    reals,
    string,
)

_FEATURE = string("feature", "A column that the model reads.")

FEATURES = TableSpec(
    "features",
    "test and feature, for a model with features. These are the plan's costs, and no causes: a feature "
    "leads if it is cheap to change, whether or not the groups differ in it",
    TEST,
    SEGMENT,
    _FEATURE,
    real("cost", "What the plan spends on changing it."),
    real("share", "That, over the plan's whole cost."),
)

FEATURE_GAPS = TableSpec(
    "feature_gaps",
    "group, feature and label, for an additive model",
    ATTRIBUTE,
    GROUP,
    string("reference", "The group that it is compared with."),
    SEGMENT,
    LABEL,
    _FEATURE,
    string("unit", "Of the model's score."),
    real("mean", "What the feature adds to the group's score, on average."),
    real("reference_mean", "What it adds to the reference's."),
    real("gap", "The reference's less the group's. A group's gaps sum to its gap in mean score."),
    real("share", "That, over the gap in mean score."),
    boolean("high_is_favorable", "Of the model's score."),
)

FEATURE_SCALES = TableSpec(
    "feature_scales",
    "feature, for an ensemble or a scorecard",
    _FEATURE,
    string("cost_group", "The group that has this cost, or null for the default."),
    real("scale", "The change that costs 1. Null for a category."),
    string("basis", "Whether that was given, or which spread of the data it is."),
    string("may_change", "`any`, `up`, `down` or `no`."),
    boolean("whole", "It moves in whole steps."),
    reals("codes", "Values that no plan changes."),
)
