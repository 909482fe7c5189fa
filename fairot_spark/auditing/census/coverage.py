"""How much of the input the tests examined, and the doubts that follow where it was too little.

A doubt goes into the headline and stops `check --strict`. Its words follow "No test failed, but".
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fairot_spark.auditing.census.losses import BY_CHANCE, LEAST_DIFFERENCE, uneven_across
from fairot_spark.auditing.census.proxies import uneven_across_proxy
from fairot_spark.auditing.census.unknown_groups import unlike_the_rest
from fairot_spark.auditing.meaning.declared import DECLARED, declared_in, declared_key
from fairot_spark.auditing.meaning.decoding import DecodedScan
from fairot_spark.auditing.meaning.proxies import KNOWN, leaves_in_state
from fairot_spark.auditing.rows.probabilities import proxies_of
from fairot_spark.base import doubt_kinds as kinds
from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.base.errors import quoted
from fairot_spark.base.notices import Notice
from fairot_spark.config.rules import CoreKeys
from fairot_spark.summary.clusters import ClusterSource

_FEWEST_OTHERS, _NEARLY_NONE = 5, 0.001  # a stuck model can still give a stray other answer
_OF_THE_RARER_DECISION = 0.1  # where one decision is rare, a smaller difference in losses can hide a gap


@dataclass(frozen=True)
class _Need:
    """Something that a test needs of a row. The masks are per leaf."""

    name: str
    present: Mask
    declared: Mask


@dataclass(frozen=True)
class _Loss:
    """The people per leaf whom one test should have examined, and those of them whom it lost."""

    expected: Floats
    lost: Floats
    lacking: list[str]

    @property
    def share(self) -> float:
        return float(self.lost.sum() / self.expected.sum()) if self.lost.any() else 0.0


class Coverage:
    def __init__(self, scan: DecodedScan, source: ClusterSource, config: CoreKeys) -> None:
        self._scan, self._source, self._config = scan, source, config
        raw, roles = scan.raw, scan.roles
        declared = self._marked(DECLARED)
        if roles.decision is not None and not roles.rule:
            declared = declared | declared_in(raw.keys["decision"], roles.unknown_in(roles.decision))
        self._undecided = scan.undecided & ~declared[raw.leaf]  # per piece, as is the next
        self._unweighed = scan.unweighed & ~declared[raw.leaf]
        # A row without a count is taken to stand for as many people as the others do.
        people_per_row = scan.people(~scan.unweighed).sum() / scan.count(~scan.unweighed).sum()
        people = (  # per leaf: with a decision, with none, and with no weight
            scan.people(scan.usable),
            scan.people(self._undecided),
            scan.count(self._unweighed) * people_per_row,
        )
        measures = [people]
        if roles.weights == "sampling":  # a few lost rows can stand for most of the population
            decided, undecided = (raw.per_leaf("mass", pieces) for pieces in (scan.usable, self._undecided))
            measures.append((decided, undecided, np.zeros(len(decided))))
        self._attributes = {name: self._attribute(name) for name in [*config.attributes, *config.proxies]}
        self._label = None
        if roles.label is not None and any(hypothesis.needs_label for hypothesis in config.hypotheses):
            of_label = declared_in(raw.keys["label"], roles.unknown_in(roles.label))
            if all(h.criterion == "predictive_parity" for h in config.hypotheses if h.needs_label):
                of_label = of_label | (scan.side == 0)  # it asks only about the selected
            self._label = _Need("label", scan.label >= 0, of_label)
        tests = dict.fromkeys((test.attributes, test.needs_label) for test in config.hypotheses)
        self._losses = [self._loss(*test, measure) for test in tests for measure in measures]

    @property
    def share_lost(self) -> float:
        """That of the test which lost the most."""
        return max(loss.share for loss in self._losses)

    def doubts(self) -> list[Notice]:
        return [*self._one_decision(), *self._most_lost(), *self._uneven(), *self._unknown_groups()]

    def _marked(self, key: str) -> Mask:
        raw = self._scan.raw
        return raw.keys[key].true if key in raw.keys else np.zeros(len(raw.family), bool)

    def _attribute(self, name: str) -> _Need:
        scan, config = self._scan, self._config
        declared = self._marked(declared_key(name, [*config.attributes, *config.proxies]))
        if name in config.proxies:
            (key,) = (proxy.key for proxy in proxies_of(config) if proxy.name == name)
            return _Need(quoted(name), leaves_in_state(scan.raw, key, KNOWN), declared)
        if not config.attributes[name].bands:
            declared = declared_in(scan.raw.groups[name], config.unknown_in(name))
        return _Need(quoted(name), scan.attributes[name].code >= 0, declared)

    def _once(self, attributes: tuple[str, ...]) -> Mask:
        """Leaves that have these attributes, and cover each row once."""
        raw, known = self._scan.raw, set(attributes) & self._scan.attributes.keys()
        return raw.family == next(index for index, family in enumerate(raw.families) if known <= set(family))

    def _loss(self, attributes: tuple[str, ...], needs_label: bool, measure: tuple[Floats, ...]) -> _Loss:
        scan, needs = self._scan, [self._attributes[name] for name in attributes]
        if needs_label and self._label:
            needs.append(self._label)
        counted = self._once(attributes) & ~np.any([need.declared & ~need.present for need in needs], axis=0)
        decided, undecided, unweighed = (people * counted for people in measure)
        by_lack = {scan.roles.lacking: undecided, "count" if scan.roles.counts else "weight": unweighed}
        by_lack |= {need.name: decided * ~need.present for need in needs}
        incomplete = decided * ~np.all([need.present for need in needs], axis=0)
        return _Loss(
            expected=decided + undecided + unweighed,
            lost=incomplete + undecided + unweighed,
            lacking=[name for name, people in by_lack.items() if people.any()],
        )

    def _by_segment(self, per_leaf: Floats) -> Floats:
        return np.bincount(self._scan.segment, per_leaf)

    def _segments(self, chosen: Mask) -> list[str]:
        return [name for name, is_chosen in zip(self._scan.segments or [], chosen) if is_chosen]

    def _decisions(self) -> Floats:
        """The people with the unfavorable decision, and below them those with the favorable, by segment."""
        scan = self._scan
        people = scan.people(scan.usable) * (scan.raw.family == 0)
        return np.array([self._by_segment(people * (scan.side == side)) for side in (0, 1)])

    def _one_decision(self) -> Iterator[Notice]:
        if not self._scan.roles.decides:
            return
        decisions = self._decisions()
        rates = decisions.sum(axis=1) / decisions.sum()
        if not rates.all():
            side = "favorable" if rates[1] else "unfavorable"
            yield Notice(kinds.ONE_DECISION, "every decision is {side}", side=side)
            return
        if (others := decisions.sum(axis=1).min()) < _FEWEST_OTHERS and rates.min() < _NEARLY_NONE:
            yield Notice(
                kinds.ONE_DECISION, "all but {others:,.0f} of the decisions are the same", others=others
            )
            return
        # A small segment can have one decision by chance, unless the others are what it lost.
        uniform = np.count_nonzero(decisions, axis=0) == 1
        unlikely = np.log(rates) @ decisions < np.log(BY_CHANCE / len(uniform))
        incomplete = self._by_segment(self._scan.count(self._undecided)) > 0
        if segments := self._segments(uniform & (unlikely | incomplete)):
            wording = "every decision is the same in segment {segments!l:3}"
            yield Notice(kinds.ONE_DECISION, wording, segments=segments)

    def _most_lost(self) -> Iterator[Notice]:
        scan, worst = self._scan, max(self._losses, key=lambda loss: loss.share)
        thin = [
            self._by_segment(loss.lost) > kinds.MOST * self._by_segment(loss.expected)
            for loss in self._losses
        ]
        if worst.share > kinds.MOST:
            wording = "{share:.1%} of the rows have no {lacking}"
            yield Notice(kinds.ROWS_LOST, wording, share=worst.share, lacking=" or ".join(worst.lacking))
        elif segments := self._segments(np.any(thin, axis=0)):
            yield Notice(kinds.ROWS_LOST, "most rows of segment {segments!l:3} were lost", segments=segments)
        if scan.roles.weights == "frequency" and self._unweighed.any():
            yield Notice(kinds.ROWS_LOST, "the rows with no count could stand for any number of people")

    def _uneven(self) -> Iterator[Notice]:
        scan, decisions = self._scan, self._decisions().sum(axis=1)
        least = min(LEAST_DIFFERENCE, _OF_THE_RARER_DECISION * decisions.min() / decisions.sum())
        least = least if scan.roles.decides else LEAST_DIFFERENCE
        losses = {scan.roles.lacking: (scan.usable, self._undecided)}
        if scan.roles.weights == "sampling":
            losses["weight"] = scan.usable, self._unweighed
        if label := self._label:
            present, lost = label.present[scan.raw.leaf], (~label.present & ~label.declared)[scan.raw.leaf]
            losses["label"] = scan.usable & present, scan.usable & lost
        for lacking, (kept, lost) in losses.items():
            if not lost.any():
                continue
            people = scan.people(lost), scan.people(kept | lost)
            uneven = uneven_across(scan, *people, least)
            if scan.segments and not uneven:
                uneven = uneven_across(scan, *people, least, by_segment=True)
            for proxy in proxies_of(self._config):
                uneven += uneven_across_proxy(scan, self._source, proxy, kept, lost, least)
            if uneven:
                wording = "the rows with no {lacking} fall unevenly across {attributes: and }"
                yield Notice(kinds.UNEVEN_LOSSES, wording, lacking=lacking, attributes=uneven)

    def _unknown_groups(self) -> Iterator[Notice]:
        """An answer such as "Declined" was given, not lost, so only the rows with no answer count here."""
        scan = self._scan
        for name, need in self._attributes.items():
            excused = need.declared
            if name in scan.attributes:
                answers = [value for value in scan.attributes[name].groups.not_known if value[0].isalpha()]
                excused = excused | declared_in(scan.raw.groups[name], answers)
            if unlike_the_rest(scan, self._once((name,)) & (need.present | ~excused), need.present):
                wording = "the untested rows of unknown {attribute} were decided unlike the rest"
                yield Notice(kinds.UNKNOWN_GROUPS, wording, attribute=name)
