"""The stages that only a proxy attribute has, for an engine's rows and for arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from fairot_spark.base.errors import listed, quoted
from fairot_spark.config.schema import Config
from fairot_spark.engines.base import Frame
from fairot_spark.engines.sql.probabilities import proxies_of
from fairot_spark.engines.sql.proxy_bands import SqlBands
from fairot_spark.engines.sql.proxy_plan import proxy_moves
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.inference.outcomes import Options
from fairot_spark.inference.proxy_outcomes import ProxyOutcome, ProxySliceFindings, run_proxy_tests
from fairot_spark.inference.proxy_score import uneven_shares
from fairot_spark.models.base import Model
from fairot_spark.projection.proxy_panels import solve_panels
from fairot_spark.summary.meaning import DecodedScan
from fairot_spark.summary.probabilities import Proxy, leaf_moments, probability_warnings, proxy_slices


def proxy_warnings(scan: DecodedScan, config: Config) -> Iterator[str]:
    for proxy in proxies_of(config):
        proxy.vocabulary(False)  # a wrong reference need not wait for more scans
        yield from probability_warnings(scan, proxy)
        yield from _empty_groups(scan, proxy)
        yield from _uneven_losses(scan, proxy)


def _empty_groups(scan: DecodedScan, proxy: Proxy) -> Iterator[str]:
    expected = leaf_moments(scan, proxy, scan.usable).sum(axis=(0, 1))
    if empty := [group for group, people in zip(proxy.groups, expected) if not people]:
        yield (
            f"No audited row has any probability of {listed(empty)}, so the tests of {quoted(proxy.name)} "
            "cover only its other groups."
        )


def _uneven_losses(scan: DecodedScan, proxy: Proxy) -> Iterator[str]:
    once, unlabeled = (scan.raw.family == 0)[scan.raw.leaf], (scan.label < 0)[scan.raw.leaf]
    losses = {scan.roles.lacking: (scan.usable, scan.undecided)}
    losses |= {"label": (scan.usable & ~unlabeled, scan.usable & unlabeled)} if scan.roles.label else {}
    for lacking, sides in losses.items():
        moments = np.stack([leaf_moments(scan, proxy, own & once).sum(axis=0) for own in sides], axis=-1)
        if (share := uneven_shares(moments)) is not None:
            most, least = (
                f"{share[i]:.1%} of {quoted(proxy.groups[i])}"
                for i in (np.nanargmax(share), np.nanargmin(share))
            )
            yield (
                f"The rows with no {lacking} fall unevenly across {quoted(proxy.name)} ({most}, against "
                f"{least}, weighted by probability), which may bias the result."
            )


def proxy_findings(
    source: SqlSource, scan: DecodedScan, config: Config, options: Options
) -> list[ProxySliceFindings]:
    findings, hypotheses = [], config.hypotheses
    for proxy in proxies_of(config):
        parts = proxy_slices(scan, source.slices, proxy, leaf_moments(scan, proxy, scan.usable))
        own = [hypothesis for hypothesis in hypotheses if proxy.name in hypothesis.attributes]
        solve = partial(solve_panels, SqlBands(source, proxy))
        findings += run_proxy_tests(
            solve, parts, config.label is not None, own, options, len(parts) * len(hypotheses)
        )
    return findings


def proxy_plans(
    source: SqlSource, findings: Sequence[ProxySliceFindings], model: Model | None
) -> list[Frame]:
    outcomes: dict[int, list[ProxyOutcome]] = {}
    for found in findings:
        outcomes.setdefault(found.part.proxy.index, []).extend(found.proxy_outcomes)
    plans = (proxy_moves(source, own, model) for own in outcomes.values())
    return [plan for plan in plans if plan is not None]
