"""Compare the challengers with the audited decisions, once the audit knows what its rows mean."""

from __future__ import annotations

import numpy as np

from fairot_spark.base import limits
from fairot_spark.base.errors import InputError
from fairot_spark.config.schema import Config
from fairot_spark.engines.base import Engine
from fairot_spark.engines.sql.challengers import SqlScores
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.inference.outcomes import Options, SliceFindings
from fairot_spark.projection.grouping import distinct_rows
from fairot_spark.summary.census import Census
from fairot_spark.summary.challengers import Audited, amounts_of, decide_challengers
from fairot_spark.summary.pieces import Slice
from fairot_spark.tables.alternatives import alternative_tables, challenger_warnings
from fairot_spark.tables.schemas import Tables


def challenger_tables(
    engine: Engine, source: SqlSource, findings: list[SliceFindings], config: Config, census: Census
) -> Tables:
    """Also adds to the census's warnings."""
    rivals, audited = source.rows.rivals, _audited([found.slice for found in findings], source, config)
    tests = sum(len(found.outcomes) for found in findings)
    if len(rivals) * tests > limits.TESTS or len(rivals) * len(audited.side) > limits.PIECES // 4:
        raise InputError(
            f"{len(rivals)} challengers are too many for {tests:,} tests on {len(audited.side):,} "
            "combinations of groups, labels, segments and strata. Name fewer, or split the run with --where."
        )
    decisions = decide_challengers(SqlScores(engine, source, audited), rivals, audited, config.driver_budget)
    options = Options(alpha=config.alpha, correction=config.correction)
    tables = alternative_tables(findings, rivals, audited, decisions, options)
    census.warnings += challenger_warnings(tables, sampled=config.weights == "sampling")
    return tables


def _audited(slices: list[Slice], source: SqlSource, config: Config) -> Audited:
    segments = {name: index for index, name in enumerate(dict.fromkeys(part.segment for part in slices))}
    sizes = [len(part.leaves) for part in slices]
    family = np.repeat([source.families.index(tuple(part.leaves.groups)) for part in slices], sizes)
    # A challenger has one threshold, as a deployed model does, unless the audited one has quotas.
    keys = [family]
    if config.top is not None:
        keys.append(np.repeat([segments[part.segment] for part in slices], sizes))
        keys.append(np.concatenate([part.leaves.stratum for part in slices]))
    amounts = [
        np.column_stack([part.per_leaf(own) for own in amounts_of(part.pieces, config.weights).T])
        for part in slices
    ]
    return Audited(
        handles=np.concatenate([part.handles for part in slices]),
        side=np.concatenate([part.per_leaf(part.pieces.count * part.pieces.side) > 0 for part in slices]) * 1,
        once=family == 0,
        cell=distinct_rows(keys)[1],
        amounts=np.concatenate(amounts),
        weights=config.weights,
    )
