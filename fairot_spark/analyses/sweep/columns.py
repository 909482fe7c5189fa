"""The table `sweep`."""

from __future__ import annotations

from fairot_spark.tables.columns import SEGMENT, TEST, TableSpec, boolean, real, reals, strings

SWEEP = TableSpec(
    "sweep",
    "test and threshold",
    TEST,
    SEGMENT,
    real("threshold", "The score at which decisions would change."),
    real("selection_rate", "Of all rows in the segment."),
    real("accuracy", "Of all labeled rows in the segment."),
    real("gap", "As in `tests`."),
    *(
        real(name, "As in `tests`. Null for a model, whose distances depend on the threshold.")
        for name in ("statistic", "distance")
    ),
    boolean("is_current", "This is the audited threshold."),
    strings("groups", "The test's groups."),
    reals("rates", "Their rates."),
)
