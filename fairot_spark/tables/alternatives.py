"""The rows of `alternatives`, `swaps` and `challengers`, and the warnings that go with them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.base.errors import InputError, printable, quoted
from fairot_spark.inference.changes import Change, Extreme, GapChanges, accuracy_change, selection_change
from fairot_spark.inference.covariance import Contingency
from fairot_spark.inference.gaps import Gaps
from fairot_spark.inference.methods import adjust
from fairot_spark.inference.outcomes import Options, Outcome, SliceFindings
from fairot_spark.projection.criteria import Hypothesis, build_problem
from fairot_spark.projection.problem import Arms, Untestable
from fairot_spark.summary.challengers import MASS, ROWS, Audited, Decisions, Rival
from fairot_spark.summary.pieces import MOMENTS, Pieces
from fairot_spark.summary.values import UNKNOWN
from fairot_spark.summary.vocabulary import Vocabulary
from fairot_spark.tables.schemas import TOO_SMALL, Record, Tables

REVERSED = "seems to run the other way"
_CLEARLY_REVERSED = -3.0  # standard deviations
# Labels are lopsided if those swapped one way have under this part of their share, far beyond chance.
_FEWER_LABELS, _NOT_CHANCE = 0.75, 0.001
_OF_THE_GAIN = 0.5  # with no limit to cross, a setback of this much is a trade
_NO_COST: Record = {"gap_grew": False, "trade_off": False} | dict.fromkeys(
    ("worse_off_group", "worse_off_against", "shortfall", "audited_shortfall")
)


class _Counts(NamedTuple):
    """What the corrections allow for."""

    challengers: int
    segments: int
    tests: int


def alternative_tables(
    findings: list[SliceFindings],
    rivals: list[Rival],
    audited: Audited,
    decisions: Decisions,
    options: Options,
) -> Tables:
    tables: Tables = {"alternatives": [], "swaps": [], "challengers": []}
    label = np.concatenate([found.slice.leaves.label for found in findings])
    stops = np.cumsum([len(found.slice.leaves) for found in findings])
    spans = [slice(stop - len(found.slice.leaves), stop) for found, stop in zip(findings, stops)]
    segments = len({found.slice.segment for found in findings})
    counts = _Counts(len(rivals), segments, sum(len(found.outcomes) for found in findings))
    for index, rival in enumerate(rivals):
        overall_crossing = decisions.crossed(index, audited.once, audited.side)
        crossings = [decisions.crossed(index, leaves, audited.side) for leaves in spans]
        lopsided = _lopsided_labels(overall_crossing[..., ROWS], label[audited.once], 1)
        for found, leaves, crossing in zip(findings, spans, crossings):
            if not lopsided and (own := _lopsided_labels(crossing[..., ROWS], label[leaves], segments)):
                lopsided = f"in {found.slice.segment}, {own}"
        contest, rows, swaps = _Contest(rival, options, counts, lopsided), [], {}
        for found, leaves, crossing in zip(findings, spans, crossings):
            everyone = audited.amounts[leaves, ROWS]
            key = {"challenger": rival.name, "segment": found.slice.segment}
            overall = contest.overall(crossing, label[leaves], everyone, decisions.threshold[index, leaves])
            overall |= contest.segment(crossing, overall)
            for outcome in found.outcomes:
                whole = not overall["rows_no_score"]
                rows.append(key | overall | contest.test(outcome, found.vocabulary, crossing, whole))
            for row in _swap_rows(found, crossing, everyone):
                swaps[found.slice.segment, row["attribute"], row["group"]] = key | row
        crossing, everyone = overall_crossing, audited.amounts[audited.once]
        summary = contest.overall(
            crossing, label[audited.once], everyone[:, ROWS], decisions.threshold[index, audited.once]
        )
        tables["challengers"].append(summary | contest.judge(rows, crossing.sum(axis=0)))
        tables["alternatives"] += rows
        tables["swaps"] += swaps.values()
    return tables


def _changed(name: str, change: Change) -> Record:
    return {
        name: change.after,
        f"audited_{name}": change.before,
        f"{name}_change": change.after - change.before,
        f"{name}_change_low": change.low,
        f"{name}_change_high": change.high,
        "p_value" if name == "gap" else f"{name}_p_value": change.pvalue,
    }


def _swapped(total: Floats, everyone: float) -> Record:
    """`total` is one crossing, and `everyone` the audited rows, with the challenger's score or without."""
    rows, mass = total[..., ROWS], total[..., MASS]
    share = mass / mass.sum() if rows.any() else np.full((2, 2), math.nan)
    return {
        "n": rows.sum(),
        "rows_no_score": everyone - rows.sum(),
        "selection_rate": share[:, 1].sum(),
        "audited_selection_rate": share[1].sum(),
        "swapped_in": rows[0, 1],
        "swapped_out": rows[1, 0],
    }


def _lopsided_labels(rows: Floats, label: Ints, segments: int) -> str | None:
    """Where only the approved have an outcome, a swap shows what it gives up and never what it gains."""
    everyone, labeled = rows.sum(axis=0), rows[label >= 0].sum(axis=0)
    share = labeled.sum() / max(everyone.sum(), 1)
    for way, cell in (("in", (0, 1)), ("out", (1, 0))):
        swapped, known = round(everyone[cell]), round(labeled[cell])
        few = known < _FEWER_LABELS * share * swapped
        if few and special.bdtr(known, swapped, share) * segments < _NOT_CHANCE:
            return f"{swapped - known:,} of the {swapped:,} swapped {way} have no label"
    return None


def _swap_rows(found: SliceFindings, crossing: Floats, everyone: Floats) -> Iterator[Record]:
    for grouping in map(found.grouping, found.described):
        names = [*grouping.names, UNKNOWN]
        totals, group = np.zeros((len(names), 2, 2, 3)), grouping.own % len(names)
        np.add.at(totals, group, crossing)
        for name, total, rows in zip(names, totals, np.bincount(group, everyone, len(names))):
            if rows:
                yield {"attribute": grouping.attribute, "group": name} | _swapped(total, rows)


def _alike(rows: Floats) -> str | None:
    """Gaps close when everyone is treated alike."""
    own = rows.sum(axis=0)
    return None if own.all() else "selects everyone" if own[1] else "selects nobody"


def _furthest_behind(gap: Extreme, ratio: Extreme | None, group: NDArray[Any]) -> Record:
    """A ratio above 1 has nobody below the reference, so it is the gap that says who is behind."""
    before = ratio if ratio and ratio.change.before <= 1 else gap
    after = ratio if ratio and ratio.change.after <= 1 else gap
    assert before.pair_before and after.pair_after
    was, now = group[before.pair_before[0]], group[after.pair_after[0]]
    return {
        "worst_group": now,
        "compared_with": group[after.pair_after[1]],
        "audited_worst_group": was,
        "gap_moved": bool(was != now and (before.moved or after.moved)),
    }


def _unscored_group(audited: Gaps, scored: Gaps) -> str | None:
    """The largest group that the audit judges, and the rows with the challenger's score cannot."""
    arms, kept = audited.arms, scored.arms.places.take(np.flatnonzero(scored.judged_arms))
    present, rows = set(zip(kept.attribute, kept.group)), Counter[tuple[str, str]]()
    for key, count in zip(zip(arms.places.attribute, arms.places.group), audited.rows * audited.judged_arms):
        rows[key] += count
    return next((key[1] for key, n in rows.most_common() if n >= TOO_SMALL and key not in present), None)


class _Contest:
    """One challenger against the audited decisions."""

    def __init__(self, rival: Rival, options: Options, counts: _Counts, lopsided: str | None) -> None:
        self.rival, self.options, self.counts, self.lopsided = rival, options, counts, lopsided

    def overall(self, crossing: Floats, label: Ints, everyone: Floats, thresholds: Floats) -> Record:
        accuracy = accuracy_change(crossing, label, self.options.alpha, self.counts.challengers)
        distinct = np.unique(thresholds)
        row = {
            "threshold": distinct[0] if len(distinct) == 1 else None,
            "matched": self.rival.threshold is None,
        }
        return row | _swapped(crossing.sum(axis=0), everyone.sum()) | _changed("accuracy", accuracy)

    def segment(self, crossing: Floats, overall: Record) -> Record:
        """What the totals over all segments can hide."""
        level = self.options.alpha / self.counts.segments
        rate = selection_change(crossing, self.options.alpha, self.counts.challengers)
        loses = overall["accuracy_change"] < 0 and overall["accuracy_p_value"] < level
        swaps = overall["swapped_in"] + overall["swapped_out"]
        return {
            "doubt": _alike(crossing[..., ROWS].sum(axis=0)) if swaps else None,
            "rate_changed": bool(rate.pvalue < level),
            "less_accurate": bool(loses and not self.lopsided),
        }

    def test(self, outcome: Outcome, vocabulary: Vocabulary, crossing: Floats, whole: bool) -> Record:
        hypothesis, by_ratio = outcome.hypothesis, bool(outcome.hypothesis.min_ratio)
        row: Record = {"test": hypothesis.title, "attribute": hypothesis.attribute, "verdict": "untestable"}
        row |= {"by_ratio": by_ratio} | _NO_COST
        gaps = audited = outcome.result.gaps if outcome.result else None
        if audited is not None and not whole:
            gaps = _gaps_among(outcome, vocabulary, crossing)
            row["unscored_group"] = gaps and _unscored_group(audited, gaps)
        if gaps is None:
            return row
        changes = GapChanges(gaps, crossing, self.options.alpha, self.counts.challengers)
        gap, ratio = changes.gap(), changes.ratio()
        row |= _changed("gap", gap.change) | _changed("ratio", ratio.change)
        if self.lopsided and hypothesis.needs_label:
            return row
        row |= self._costs(changes, gap.change, hypothesis)
        judged = ratio if by_ratio else gap
        if judged.pair_before is None or judged.pair_after is None:
            return row
        before, after = judged.change.before, judged.change.after
        # A ratio test asks for no more than 1, so a change above that is none.
        gain = min(after, 1) - min(before, 1) if by_ratio else before - after
        row |= _furthest_behind(gap, ratio if by_ratio else None, gaps.arms.places.group)
        return row | {
            "p_adjusted": judged.change.pvalue,
            "verdict": "fairer" if gain > 0 else "less fair" if gain < 0 else "unproven",
        }

    def _costs(self, changes: GapChanges, gap: Change, hypothesis: Hypothesis) -> Record:
        """What a better largest gap or smallest ratio can hide."""
        grew = bool(gap.low > 0 and gap.pvalue * self.counts.tests < self.options.alpha)
        setback = changes.setback(bool(hypothesis.min_ratio), self.counts.tests)
        if setback is None:
            return {"gap_grew": grew, "trade_off": grew}
        if limit := (1 - hypothesis.min_ratio if hypothesis.min_ratio else hypothesis.tolerance):
            matters = setback.after > limit
        else:
            matters = setback.after - setback.before >= _OF_THE_GAIN * (gap.before - gap.after)
        behind, ahead = changes.arms.places.group[list(setback.pair)]
        return {
            "worse_off_group": behind,
            "worse_off_against": ahead,
            "shortfall": setback.after,
            "audited_shortfall": setback.before,
            "gap_grew": grew,
            "trade_off": bool(grew or matters),
        }

    def judge(self, rows: list[Record], total: Floats) -> Record:
        """Keeps only the verdicts that stand after the correction for the number of tests."""
        rival, doubt = self.rival, self._doubt(total[..., ROWS])
        tested = [row for row in rows if "p_adjusted" in row]
        pvalues = adjust(np.array([row["p_adjusted"] for row in tested]), self.options.correction)
        for row, pvalue in zip(tested, pvalues):
            row["p_adjusted"] = pvalue
            if pvalue >= self.options.alpha:
                row["verdict"] = "unproven"
            if row["verdict"] == "fairer" and (row["trade_off"] or row["gap_change_low"] > 0):
                row |= {"verdict": "mixed", "trade_off": True, "gap_grew": bool(row["gap_change_low"] > 0)}
            # Harm to the other groups stands without the missing one, but a gain does not.
            if row.get("unscored_group") and row["verdict"] != "less fair":
                row["verdict"] = "untestable"
        for row in rows:
            if doubt or row["doubt"]:
                row |= {"verdict": "untestable", "doubt": doubt or row["doubt"]} | _NO_COST
        verdicts = [row["verdict"] for row in rows]
        sides = ("above", "high") if rival.sign > 0 else ("low", "at-most")
        return {
            "challenger": rival.name,
            "column": rival.column,
            "favorable": sides[rival.inclusive],
            "doubt": doubt,
            "accuracy_doubt": self.lopsided,
            "tests_fairer": verdicts.count("fairer"),
            "tests_less_fair": verdicts.count("less fair"),
            "tests_mixed": verdicts.count("mixed"),
            "tests_untestable": verdicts.count("untestable"),
        }

    def _doubt(self, rows: Floats) -> str | None:
        """Gaps mean nothing if the score is read upside down."""
        audited, own = rows.sum(axis=1), rows.sum(axis=0)
        if not rows.any():
            raise InputError(
                f"The challenger {quoted(self.rival.column)} has no score on any audited row. Check the "
                "column, and the join if it comes from one."
            )
        if alike := _alike(rows):
            return alike
        if self.rival.sign_named or not audited.all():
            return None
        correlation = (rows[0, 0] * rows[1, 1] - rows[0, 1] * rows[1, 0]) / math.sqrt(
            audited.prod() * own.prod()
        )
        return REVERSED if correlation * math.sqrt(rows.sum()) < _CLEARLY_REVERSED else None


def _gaps_among(outcome: Outcome, vocabulary: Vocabulary, crossing: Floats) -> Gaps | None:
    """The test's comparisons on the rows that have the challenger's score, with the audit's own groups."""
    amounts = crossing.sum(axis=2)
    leaf, side = np.nonzero(amounts[..., ROWS])
    if not len(leaf):
        return None
    sums = dict.fromkeys(MOMENTS, np.zeros(len(leaf)))
    sums |= dict(zip(("count", "mass", "mass2"), amounts[leaf, side].T))
    part = replace(outcome.slice, pieces=Pieces.of(leaf, side, leaf, sums))
    try:
        problem = build_problem(part, outcome.hypothesis, outcome.groupings, vocabulary)
    except Untestable:
        return None
    assert isinstance(problem.form, Arms)
    rows = problem.form.total(problem.by_cell(vocabulary.rows_per_leaf(part)))
    return Gaps(problem, problem.form, Contingency(problem, part.pieces).arms, rows)


def challenger_warnings(tables: Tables, sampled: bool) -> Iterator[str]:
    for row in tables["challengers"]:
        name, flag = f"The challenger {quoted(row['challenger'])}", f"--challenger {printable(row['column'])}"
        rate, audited = row["selection_rate"], row["audited_selection_rate"]
        if row["doubt"] == REVERSED:
            taken, other = ("high", "low") if row["favorable"] in ("high", "above") else ("low", "high")
            threshold = "" if row["matched"] else f":{row['threshold']:.15g}"
            yield (
                f"{name} agrees with the audited decisions less than chance would, so it is not judged. "
                f"Its {taken} scores were taken as favorable. If its {other} ones are, write "
                f"{flag}={other}{threshold}; if not, write ={taken}{threshold}."
            )
        elif row["doubt"]:
            advice = (
                f"Its scores tie at the matching threshold. If they are decisions, 0 or 1, write {flag}=1."
                if row["matched"] and row["threshold"] == 0 and row["favorable"] == "high" and rate == 1
                else "Check its column and its threshold."
            )
            yield f"{name} {row['doubt']}, so it is not judged. {advice}"
        elif row["matched"] and rate - audited > (0.001 if sampled else 0.5 / row["n"]):
            more = "" if sampled else f"{round(row['swapped_in'] - row['swapped_out']):,} more rows: "
            yield (
                f"{name} cannot match the selection rate, since ties at its threshold are all in. It selects "
                f"{more}{rate:.1%} against {audited:.1%}."
            )
        if row["accuracy_doubt"] and not row["doubt"]:
            yield (
                f"{name} is not judged on accuracy, or in tests that need a label: {row['accuracy_doubt']}. "
                "The tables' figures for those are of the labeled rows only, and may have the wrong sign."
            )
        if row["rows_no_score"]:
            yield (
                f"{name} has no score for {round(row['rows_no_score']):,} audited rows, so both models are "
                f"compared on the other {round(row['n']):,}. {_most_lost(tables['swaps'], row['challenger'])}"
            )


def _most_lost(swaps: list[Record], challenger: str) -> str:
    counts: dict[tuple[str, str], Floats] = {}
    for row in swaps:
        if row["challenger"] == challenger:
            key, lost = (row["attribute"], row["group"]), row["rows_no_score"]
            counts[key] = counts.get(key, 0) + np.array([lost, lost + row["n"]])
    (attribute, group), (lost, rows) = max(counts.items(), key=lambda item: item[1][0] / (item[1][1] + 5))
    return f"Worst hit is {quoted(group)} of {quoted(attribute)}, where {lost / rows:.1%} lack it."
