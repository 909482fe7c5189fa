"""The tables that go with the tests of parity."""

from __future__ import annotations

from functools import partial

import pyarrow as pa

from fairot_spark.tables.columns import (
    ATTRIBUTE,
    GROUP,
    LABEL,
    SEGMENT,
    STRATUM,
    TEST,
    Column,
    TableSpec,
    boolean,
    integer,
    real,
    reals,
    string,
    strings,
    with_interval,
)

_matrix = partial(Column, pa.list_(pa.list_(pa.float64())))
_PAIR = TEST, SEGMENT, ATTRIBUTE, GROUP, string("reference", "The group that it is compared with."), STRATUM
_COUNTS = LABEL, integer("n", "The group's rows."), integer("reference_n", "The reference's rows.")
_RATE = "The group's share of favorable decisions."
_GAP = (
    real("reference_rate", "The reference's."),
    with_interval("gap", "The reference's rate less the group's."),
    with_interval("ratio", "The group's rate over the reference's."),
)
_ADVERSE = real("adverse_ratio", "The ratio of their shares of unfavorable decisions.")
_SHORTFALL = real(
    "shortfall",
    "The favorable decisions that the group lacks of its share of the two groups', summed over any strata.",
)
_POOLED = boolean("pooled", "The figures are pooled over strata, by Mantel and Haenszel's weights.")
_BY_REGRESSION = (
    *(
        real(f"regression_{name}", f"For estimated groups, `{name}` by regression.")
        for name in ("rate", "reference_rate")
    ),
    *(
        with_interval(f"regression_{name}", f"For estimated groups, `{name}` by regression.")
        for name in ("gap", "ratio")
    ),
)

COMPARISONS = TableSpec(
    "comparisons",
    "group against the reference, or against the most selected; its intervals are for that one pair",
    *_PAIR,
    *_COUNTS,
    with_interval("rate", _RATE),
    *_GAP,
    real("detectable_gap", "The shortfall that would fail the test four times in five."),
    boolean("too_small", "One of the two has under 30 rows."),
    boolean("beyond_tolerance", "The test failed, and this gap is proven."),
    boolean("judged", "This gap can fail the test."),
    _POOLED,
    _ADVERSE,
    real("odds_ratio", "The group's odds over the reference's."),
    real("size", "The group's effective size, after weights, clusters and strata."),
    real("reference_size", "The reference's."),
    *_BY_REGRESSION,
    _SHORTFALL,
)

FINDINGS = TableSpec(
    "findings",
    "gap that the report names: every group with a proven one, up to ten strata in which alone one is "
    "proven, and the widest gap. Its intervals allow for the test's other pairs and, in a failed segment, "
    "for the run's other tests",
    *_PAIR,
    integer(
        "rank",
        "Its place in the test's account. Proven gaps come first, by the least harm in their intervals.",
    ),
    *_COUNTS,
    real("rate", _RATE),
    *_GAP,
    _ADVERSE,
    boolean("proven", "Chance does not explain it, allowing for the test's other pairs."),
    _POOLED,
    *_BY_REGRESSION,
    _SHORTFALL,
    string("condition", "The level, or the part of the scores, that the gap is in."),
)

ESTIMATES = TableSpec(
    "estimates",
    "test that ran. Its lists are null above 2,000 constraints, and its matrices above 200 unless the "
    "limit law used them. A run keeps a million entries of each, for the strongest evidence",
    TEST,
    SEGMENT,
    strings("constraints", "Their names."),
    real("bandwidth", "Of the kernel behind S."),
    _matrix("S", "The paper's S."),
    _matrix("Sigma", "The paper's Sigma, as for independent rows."),
    reals("gamma", "The dual's solution."),
    reals("violation", "E[C phi]."),
    real("primal", "The statistic, as the plan's cost."),
    real("dual", "The dual's bound, which certifies it."),
    real("score_statistic", "The score test's statistic."),
    real("score_p_value", "Its p-value."),
    real("limit_p_value", "The limit law's p-value, before clipping."),
    real("cmh_statistic", "For exact parity within strata, Cochran, Mantel and Haenszel's."),
    real("cmh_p_value", "Its p-value."),
    real("strata_statistic", "There too, the sum of the strata's chi-squares."),
    real("strata_p_value", "Its p-value."),
)

NULL_LAW = TableSpec(
    "null_law",
    "test, for the 64 smallest p-values",
    TEST,
    SEGMENT,
    real("observed", "The value of the statistic that decided."),
    reals("statistic", "Points on its scale."),
    reals("tail_probability", "The chance that a fair model exceeds each."),
)

MOVES = TableSpec(
    "moves",
    "cell and direction of a plan",
    TEST,
    SEGMENT,
    GROUP,
    STRATUM,
    string("direction", "`to favorable` or `to unfavorable`."),
    LABEL,
    integer("n", "The cell's rows."),
    real("rows_moved", "The sum of their shares in the plan."),
    real("cost", "Their part of the statistic."),
    real("cutoff", "Rows nearer to the boundary than this distance move whole. Null for estimated groups."),
    real("cutoff_score", "The same as a score."),
    real("share_at_cutoff", "The share that moves of each row exactly there."),
)

SCORES = TableSpec(
    "scores",
    "group and bar of the histogram around the boundary",
    ATTRIBUTE,
    GROUP,
    SEGMENT,
    boolean("favorable", "The bar's decision."),
    real("start", "Its lower end, as a score or a signed distance."),
    real("stop", "Its upper end."),
    real("boundary", "Where the decision changes."),
    integer("n", "Its rows."),
)
