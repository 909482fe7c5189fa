"""The table `gaps`."""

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

BY_REGRESSION = "regression"  # in `tests.method`

GAPS = TableSpec(
    "gaps",
    "test, segment and group, for tests with controls and those of amounts, levels, stages and scores. Under "
    "`compare: all` a regression has a row for every two groups. In a run with segments, a null segment "
    "is all of them pooled. Intervals are for that one pair",
    TEST,
    SEGMENT,
    ATTRIBUTE,
    GROUP,
    string("reference", "The group that it is compared with."),
    string("condition", "The label, level or part of the scores that the row is about, if not all."),
    integer("n", "The group's rows."),
    integer("reference_n", "The reference's."),
    string(
        "unit",
        "`rate`, `rank` and `auc` run from 0 to 1. `relative` is a fraction of the reference's geometric "
        "mean, so 0.05 is 5%. An amount's own unit is `units of` its column.",
    ),
    real("mean", "The group's average outcome. Geometric, with `log`."),
    real("reference_mean", "The reference's."),
    with_interval("gap", "Positive if the group is worse off, given any controls and strata."),
    with_interval("raw_gap", "The same with no controls or strata."),
    with_interval(
        "complete_gap", "The gap among the rows that have every control. Null if the others cannot matter."
    ),
    real(
        "comparable_rate",
        "With controls, the reference's rate among people like the group's. A ratio divides the gap by this.",
    ),
    boolean("judged", "This gap can fail the test."),
    boolean("proven", "The test failed, and chance does not explain this gap."),
    real("textbook_gap", "With controls: by least squares with straight lines. With `log`, in log points."),
    real("textbook_se", "Its HC1 standard error, which takes the rows to be independent."),
    with_interval(
        "odds_ratio",
        "With controls, the group's odds of a favorable decision over the reference's, by a logit with "
        "straight lines. Null if that does not converge; the interval also with sampling weights or "
        "clusters.",
    ),
    real("odds_ratio_p_value", "Wald's, two-sided. Null where the interval is."),
    real("explained", "The share of the outcome's variation that the flexible fit explains."),
    real("textbook_explained", "That which the straight lines do."),
    real("not_comparable", "The share of the group that has next to nobody like it in the reference."),
)
