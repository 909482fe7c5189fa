"""What a test by regression could not compare, and when its controls could hide a gap."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from fairot_spark.analyses.gaps.regression_claims import RegressionClaims
from fairot_spark.base import doubt_kinds
from fairot_spark.base.limits import FEWEST_PEOPLE
from fairot_spark.base.notices import Notice

_WORTH_SAYING, _MOSTLY_APART = 0.05, 0.25  # shares of a group that have nobody to compare with
_REVEALS = 0.5  # of the variation in membership
_FIXES, _BLANKS_FOLLOW, _BLANKS_FIX = 0.99, 0.2, 0.75  # of the variation in the outcome
_MOST_SAID = 3

Caveats = Iterator[tuple[Notice, Notice | None]]  # each with the doubt that it raises


def not_judged(claims: Sequence[RegressionClaims]) -> tuple[list[str], list[str]]:
    """The groups that are too small, and those that cannot be told apart from their controls or clusters."""
    names, tiny, inseparable = np.array(claims[0].subject.names, object), list[str](), list[str]()
    for each in claims:
        judged = np.isin(np.arange(len(names)), [side[each.judged] for side in each.pairs])
        judged[0] |= not each.subject.all_pairs
        tiny += names[~each.large_enough].tolist()
        inseparable += names[each.large_enough & ~judged].tolist() if each.large_enough[0] else []
    return list(dict.fromkeys(tiny)), list(dict.fromkeys(inseparable))


def caveats(claims: Sequence[RegressionClaims]) -> Caveats:
    subject, (tiny, inseparable) = claims[0].subject, not_judged(claims)
    if tiny:
        yield (
            Notice(
                "not_judged", f"Under {FEWEST_PEOPLE} people," + " so not judged: {groups!l}.", groups=tiny
            ),
            None,
        )
    if inseparable:
        units = "people or clusters" if subject.leaves.design.clustered else "people"
        wording = "Not judged, for too few " + units + " that can be compared: {groups!l}."
        wording += " A few large weights count as few people." if subject.leaves.design.sampled else ""
        doubt = Notice(doubt_kinds.NOT_COMPARABLE, "a group has too few " + units + " that can be compared")
        yield Notice("not_comparable", wording, groups=inseparable), doubt
    yield from _without_company([each for each in claims if each.answer.question.always_listed])
    yield from _revealing(claims)
    yield from _following_the_outcome(claims[0])


def leaked_outcome(claims: Sequence[RegressionClaims]) -> Notice | None:
    """Why no verdict would mean anything."""
    for control, share in claims[0].answer.revealed_by_blanks.items():
        if share > _BLANKS_FIX:
            wording = (
                "Whether the control {control!q} is blank all but gives the outcome, so it would hide any "
                "gap. It is probably filled in after the decision: leave it out."
            )
            return Notice(doubt_kinds.CONTROL_FOLLOWS_OUTCOME, wording, control=control)
    return None


def _following_the_outcome(claims: RegressionClaims) -> Caveats:
    for control, shares in claims.answer.revealed.items():
        if shares[-1] > _FIXES:
            words = "the control {control!q} all but fixes the outcome"
        elif claims.answer.revealed_by_blanks[control] > _BLANKS_FOLLOW:
            words = "the blanks in the control {control!q} follow the outcome"
        else:
            continue
        doubt = Notice(doubt_kinds.CONTROL_FOLLOWS_OUTCOME, words, control=control)
        wording = f"T{words[1:]}. If it was recorded after the decision, it hides the gap."
        yield Notice(doubt.kind, wording, control=control), doubt


def _without_company(claims: Sequence[RegressionClaims]) -> Caveats:
    """It is the smaller group of a pair that matters: most of a large one can lack a match and do no harm."""
    shares: dict[tuple[str, str], float] = {}
    for each in claims:
        names, people, alone = each.subject.names, each.answer.people, each.answer.gaps.alone
        for pair in zip(*(side[each.judged].tolist() for side in each.pairs)):
            larger, smaller = sorted(pair, key=lambda group: -people[group])
            key = names[smaller], names[larger]
            shares[key] = max(shares.get(key, 0), alone[smaller, larger])
    for (group, other), share in sorted(shares.items(), key=lambda item: -item[1])[:_MOST_SAID]:
        if share > _WORTH_SAYING:
            wording = (
                "{share:.0%} of {group!q} have next to nobody like them in {other_group!q}, so the gap says "
                "little of them."
            )
            doubt = Notice(
                doubt_kinds.NOT_COMPARABLE,
                "{share:.0%} of a group has nobody to be compared with",
                share=share,
            )
            caveat = Notice("not_comparable", wording, share=share, group=group, other_group=other)
            yield caveat, doubt if share > _MOSTLY_APART else None


def _revealing(claims: Sequence[RegressionClaims]) -> Caveats:
    attribute = claims[0].subject.hypothesis.attribute
    for control in claims[0].answer.revealed:
        share = max(each.answer.revealed[control][:-1][each.large_enough].max(initial=0) for each in claims)
        if share > _REVEALS:
            facts = {"control": control, "attribute": attribute}
            words = "the control {control!q} all but reveals {attribute!q}"
            wording = (
                f"T{words[1:]}: "
                "it explains {share:.0%} of who is in a group. Controlling for a stand-in hides the gap."
            )
            doubt = Notice(doubt_kinds.CONTROL_REVEALS_GROUP, words, **facts)
            yield Notice(doubt.kind, wording, share=share, **facts), doubt
