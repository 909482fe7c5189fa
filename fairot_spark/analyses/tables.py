"""Every small table of a run, in the order in which they are listed. Reading them needs no more than this."""

from __future__ import annotations

from fairot_spark.analyses.amounts.columns import AMOUNTS
from fairot_spark.analyses.causes.columns import CAUSES
from fairot_spark.analyses.challengers.columns import ALTERNATIVES, CHALLENGERS, SWAPS
from fairot_spark.analyses.features.columns import FEATURE_GAPS, FEATURE_SCALES, FEATURES
from fairot_spark.analyses.gaps.columns import GAPS
from fairot_spark.analyses.impact.columns import GROUPS, IMPACT
from fairot_spark.analyses.levels.columns import LEVELS
from fairot_spark.analyses.overall.columns import OVERALL, OVERALL_FINDINGS
from fairot_spark.analyses.parity.columns import COMPARISONS, ESTIMATES, FINDINGS, MOVES, NULL_LAW, SCORES
from fairot_spark.analyses.scores.columns import AUCS, CALIBRATION
from fairot_spark.analyses.search.columns import SEARCH
from fairot_spark.analyses.stages.columns import STAGES
from fairot_spark.analyses.sweep.columns import SWEEP
from fairot_spark.tables.shared import NOTICES, RUNS, TESTS

_EVERY = (
    TESTS,
    COMPARISONS,
    FINDINGS,
    OVERALL,
    OVERALL_FINDINGS,
    GAPS,
    AMOUNTS,
    LEVELS,
    STAGES,
    CALIBRATION,
    AUCS,
    GROUPS,
    IMPACT,
    ESTIMATES,
    NULL_LAW,
    MOVES,
    CAUSES,
    FEATURES,
    FEATURE_GAPS,
    FEATURE_SCALES,
    SWEEP,
    ALTERNATIVES,
    SWAPS,
    CHALLENGERS,
    SEARCH,
    SCORES,
    NOTICES,
    RUNS,
)
TABLES = {table.name: table for table in _EVERY}
