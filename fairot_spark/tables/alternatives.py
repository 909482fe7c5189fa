"""The rows of `alternatives`, `swaps` and `challengers`, and the warnings that go with them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.base.errors import InputError, printable, quoted
from fairot_spark.inference.changes import Change, GapChanges, accuracy_change
from fairot_spark.inference.covariance import Contingency
from fairot_spark.inference.gaps import Gaps
from fairot_spark.inference.methods import adjust
from fairot_spark.inference.outcomes import Options, Outcome, SliceFindings
from fairot_spark.projection.criteria import build_problem
from fairot_spark.projection.problem import Arms, Untestable
from fairot_spark.summary.challengers import MASS, ROWS, Audited, Decisions, Rival
from fairot_spark.summary.pieces import MOMENTS, Pieces
from fairot_spark.summary.values import UNKNOWN
from fairot_spark.summary.vocabulary import Vocabulary
from fairot_spark.tables.schemas import Record, Tables

REVERSED = "seems to run the other way"
_CLEARLY_REVERSED = -3.0  # standard deviations
# Labels are lopsided if those swapped one way have under this part of their share, far beyond chance.
_FEWER_LABELS, _NOT_CHANCE = 0.75, 0.001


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
    for index, rival in enumerate(rivals):
        overall_crossing = decisions.crossed(index, audited.once, audited.side)
        lopsided = _lopsided_labels(overall_crossing[..., ROWS], label[audited.once])
        contest, rows, swaps = _Contest(rival, options, len(rivals), lopsided), [], {}
        for found, stop in zip(findings, stops):
            leaves = slice(stop - len(found.slice.leaves), stop)
            crossing, everyone = decisions.crossed(index, leaves, audited.side), audited.amounts[leaves, ROWS]
            key = {"challenger": rival.name, "segment": found.slice.segment}
            overall = contest.overall(crossing, label[leaves], everyone, decisions.threshold[index, leaves])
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


def _lopsided_labels(rows: Floats, label: Ints) -> str | None:
    """Where only the approved have an outcome, a swap shows what it gives up and never what it gains."""
    everyone, labeled = rows.sum(axis=0), rows[label >= 0].sum(axis=0)
    share = labeled.sum() / max(everyone.sum(), 1)
    for way, cell in (("in", (0, 1)), ("out", (1, 0))):
        swapped, known = round(everyone[cell]), round(labeled[cell])
        if known < _FEWER_LABELS * share * swapped and special.bdtr(known, swapped, share) < _NOT_CHANCE:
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


class _Contest:
    """One challenger against the audited decisions."""

    def __init__(self, rival: Rival, options: Options, challengers: int, lopsided: str | None) -> None:
        self.rival, self.options, self.challengers, self.lopsided = rival, options, challengers, lopsided

    def overall(self, crossing: Floats, label: Ints, everyone: Floats, thresholds: Floats) -> Record:
        accuracy = accuracy_change(crossing, label, self.options.alpha, self.challengers)
        distinct = np.unique(thresholds)
        row = {
            "threshold": distinct[0] if len(distinct) == 1 else None,
            "matched": self.rival.threshold is None,
        }
        return row | _swapped(crossing.sum(axis=0), everyone.sum()) | _changed("accuracy", accuracy)

    def test(self, outcome: Outcome, vocabulary: Vocabulary, crossing: Floats, whole: bool) -> Record:
        hypothesis = outcome.hypothesis
        row: Record = {"test": hypothesis.title, "attribute": hypothesis.attribute, "verdict": "untestable"}
        gaps = outcome.result.gaps if outcome.result else None
        if gaps is not None and not whole:
            gaps = _gaps_among(outcome, vocabulary, crossing)
        if gaps is None:
            return row
        changes, group = (
            GapChanges(gaps, crossing, self.options.alpha, self.challengers),
            gaps.arms.places.group,
        )
        gap, ratio = changes.gap(), changes.ratio()
        row |= _changed("gap", gap.change) | _changed("ratio", ratio.change)
        judged = ratio if hypothesis.min_ratio else gap
        if judged.pair_before is None or judged.pair_after is None:
            return row
        if self.lopsided and hypothesis.needs_label:
            return row
        before, after = judged.change.before, judged.change.after
        # A ratio test asks for no more than 1, so a change above that is none.
        gain = min(after, 1) - min(before, 1) if hypothesis.min_ratio else before - after
        return row | {
            "worst_group": group[judged.pair_after[0]],
            "compared_with": group[judged.pair_after[1]],
            "audited_worst_group": group[judged.pair_before[0]],
            "gap_moved": judged.moved,
            "p_adjusted": judged.change.pvalue,
            "verdict": "fairer" if gain > 0 else "less fair" if gain < 0 else "unproven",
        }

    def judge(self, rows: list[Record], total: Floats) -> Record:
        """Keeps only the verdicts that stand after the correction for the number of tests."""
        rival, doubt = self.rival, self._doubt(total[..., ROWS])
        tested = [row for row in rows if "p_adjusted" in row]
        pvalues = adjust(np.array([row["p_adjusted"] for row in tested]), self.options.correction)
        for row, pvalue in zip(tested, pvalues):
            row["p_adjusted"] = pvalue
            if doubt or pvalue >= self.options.alpha:
                row["verdict"] = "untestable" if doubt else "unproven"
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
            "tests_untestable": verdicts.count("untestable"),
        }

    def _doubt(self, rows: Floats) -> str | None:
        """Gaps close when everyone is treated alike, and mean nothing if the score is read upside down."""
        audited, own = rows.sum(axis=1), rows.sum(axis=0)
        if not rows.any():
            raise InputError(
                f"The challenger {quoted(self.rival.column)} has no score on any audited row. Check the "
                "column, and the join if it comes from one."
            )
        if not own.all():
            return "selects everyone" if own[1] else "selects nobody"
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
