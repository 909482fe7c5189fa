"""The raw gap, the adjusted one and the textbook's, side by side."""

from __future__ import annotations

import math

from fairot_spark.display import wording
from fairot_spark.display.listings import Listing, rows_by_test
from fairot_spark.display.wording import all_of, figure, size, with_interval
from fairot_spark.tables.rows import Record, Tables, by_test, key_of
from fairot_spark.tables.units import RELATIVE

_MOST_TOLD = 3
_BETTER_FIT = 0.01  # of the outcome's variation
_APART = 1.5  # standard errors, between the textbook's gap and the flexible one


def _textbook(row: Record, test: Record) -> float | None:
    """In the test's unit."""
    if row["textbook_gap"] is None or test["unit"] != RELATIVE:
        return row["textbook_gap"]
    return -_sign(test) * math.expm1(-_sign(test) * row["textbook_gap"])


def _as_fitted(gap: float, test: Record) -> float:
    return -_sign(test) * math.log1p(-_sign(test) * gap) if test["unit"] == RELATIVE else gap


def _sign(test: Record) -> int:
    return 1 if test["favorable"].startswith("higher") else -1


def _odds(row: Record) -> str:
    if row["odds_ratio_p_value"] is None:
        return wording.quotient(row["odds_ratio"])
    return f"{wording.quotient(row['odds_ratio'])} (p {wording.pvalue(row['odds_ratio_p_value'])})"


def control_listings(tables: Tables, tests: list[Record]) -> list[Listing]:
    def cells(row: Record, test: Record) -> dict[str, str]:
        return {
            "group": f"{row['group']} vs {row['reference']}"
            + (f", {row['condition']}" if row["condition"] else ""),
            "raw gap": with_interval(row, "raw_gap", test),
            "adjusted": with_interval(row, "gap", test),
            "textbook": figure(_textbook(row, test), test),
            "logit's odds ratio": _odds(row),
            "not comparable": wording.percent(row["not_comparable"])
            if (row["not_comparable"] or 0) >= 0.005
            else "",
        }

    controlled = tables | {"overall": [test for test in tables["overall"] if test["controls"]]}
    return [
        Listing.of(
            wording.named(test) + (", in points" if wording.in_points(test) else ""),
            [cells(row, test) for row in rows],
        )
        for test, rows in rows_by_test(controlled, "gaps", [test for test in tests if test["controls"]])
    ]


def adjusted_sentences(tables: Tables, confidence: str) -> list[str]:
    """For the first lines: what the controls did to the surest raw gap, in tests that did not fail."""
    tests = [test for test in tables["overall"] or tables["tests"] if test["controls"]]
    sentences, gaps = list[str](), by_test(tables["gaps"])
    for test in (test for test in tests if test["verdict"] != "fail"):
        row = max((row for row in gaps[key_of(test)] if row["judged"]), key=_surely_raw, default=None)
        if (
            row is None
            or len(sentences) == _MOST_TOLD
            or not (_surely_raw(row) > 0 or _disagreement(row, test))
        ):
            continue
        low, high = sorted(math.copysign(1, row["gap"]) * row[end] for end in ("gap_low", "gap_high"))
        sentences.append(
            f"In {wording.named(test)}, {row['group']} is {_behind(row['raw_gap'], test)} {row['reference']} "
            f"overall, and {_behind(row['gap'], test).removesuffix(' of')} among people alike in "
            f"{all_of(test['controls'])} ({confidence} interval {figure(low, test)} to {figure(high, test)})"
            f"{', which is not proven' if low <= 0 else ''}."
            f"{_without_blanks(row, test)}{_disagreement(row, test)}"
        )
    return sentences


def _surely_raw(row: Record) -> float:
    """So that a tiny group's noise does not lead."""
    return max(row["raw_gap_low"] or 0, -(row["raw_gap_high"] or 0))


def before_controls(tables: Tables, test: Record, finding: Record) -> str:
    """To follow a finding of a test with controls."""
    pair, segment = {finding["group"], finding["reference"]}, finding["segment"]
    for row in by_test(tables["gaps"])[test["test"], segment] if test["controls"] else ():
        if {row["group"], row["reference"]} == pair and row["condition"] == finding["condition"]:
            if row["group"] != finding["group"]:  # `gaps` has the pair the other way round
                return (
                    f"Before controls, {row['group']} is {_behind(row['raw_gap'], test)} {row['reference']}."
                )
            raw = _behind(row["raw_gap"], test).removesuffix(" of")
            return f"Before controls it is {raw}.{_without_blanks(row, test)}{_disagreement(row, test)}"
    return ""


def _without_blanks(row: Record, test: Record) -> str:
    if row["complete_gap"] is None:
        return ""
    return (
        f" Among the rows with every control it is {_behind(row['complete_gap'], test).removesuffix(' of')}."
    )


def _behind(gap: float, test: Record) -> str:
    return f"{size(abs(gap), test)} {'behind' if gap >= 0 else 'ahead of'}"


def _disagreement(row: Record, test: Record) -> str:
    """Why an examiner's regression would say something else."""
    textbook, error = _textbook(row, test), row["textbook_se"]
    if textbook is None or not error or row["explained"] is None:
        return ""
    apart = abs(row["textbook_gap"] - _as_fitted(row["gap"], test)) > _APART * error
    convicts = (row["odds_ratio_p_value"] or 1) < test["alpha"] and row["gap_low"] < 0 < row["gap_high"]
    if not (apart or convicts):
        return ""
    odds = "" if row["odds_ratio"] is None else f", and its logit an odds ratio of {_odds(row)}"
    opening = f" The textbook regression gives {size(textbook, test)}{odds}."
    if row["explained"] - row["textbook_explained"] < _BETTER_FIT:
        return f"{opening} It assumes straight lines, and the verdict does not."
    return (
        f"{opening} Its straight lines explain {row['textbook_explained']:.0%} of the outcome, and curves "
        f"{row['explained']:.0%}: what the lines miss is counted into its gap."
    )
