"""Numbers and names in the words that the terminal and the report share."""

from __future__ import annotations

import math
from collections.abc import Iterable

from fairot_spark.config.hypothesis import CRITERIA
from fairot_spark.tables.rows import Record
from fairot_spark.tables.units import IN_POINTS, RELATIVE

NOTHING = "–"
_SAYS_NOTHING = ("yes", "no", "true", "false")
_COMPARED = dict.fromkeys(CRITERIA, "error rates") | {
    "statistical_parity": "selection rates",
    "predictive_parity": "precision",
    "auc": "AUC",
    "all_stages": "the whole funnel",
}


def title(test: Record) -> str:
    criterion = test.get("criterion") or test["test"].partition(":")[0]
    return (
        test["test"].replace(criterion, criterion.replace("_", " "), 1)
        if test["test"].startswith(f"{criterion}:")
        else test["test"]
    )


def compared(test: Record) -> str:
    """What a test measures."""
    if test["criterion"] == "stage":
        return f"the stage {test['outcome']}"
    return _COMPARED.get(test["criterion"]) or test["outcome"] or test["criterion"]


def group_name(row: Record, side: str) -> str:
    """A code or a yes means nothing without its column."""
    name = row[side]
    return f"{row['attribute']} = {name}" if name.lower() in _SAYS_NOTHING or name.isdigit() else name


def tenths(value: float, sign: str = "") -> str:
    """Adding zero keeps a small negative number from reading as -0.0."""
    return f"{round(value, 1) + 0:{sign}.1f}"


def points(gap: float | None) -> str:
    if gap is None:
        return NOTHING
    return "<0.1" if 0 < gap < 0.0005 else tenths(100 * gap)


def in_points(test: Record) -> bool:
    return test.get("unit") in IN_POINTS


def amount(value: float | None) -> str:
    return NOTHING if value is None else f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value + 0:.4g}"


def figure(gap: float | None, test: Record) -> str:
    """A gap in its test's unit. Points are not named."""
    return points(gap) if in_points(test) else percent(gap) if test["unit"] == RELATIVE else amount(gap)


def size(gap: float | None, test: Record) -> str:
    return figure(gap, test) + (" points" if gap is not None and in_points(test) else "")


def with_interval(row: Record, name: str, test: Record) -> str:
    ends = " to ".join(figure(row[f"{name}_{end}"], test) for end in ("low", "high"))
    return figure(row[name], test) + ("" if row[f"{name}_low"] is None else f" ({ends})")


def percent(rate: float | None) -> str:
    return NOTHING if rate is None else f"{tenths(100 * rate)}%"


def against(rate: float, other: float) -> str:
    """With as many digits as it takes for the two to differ, and for a small one to show."""
    smallest = min(filter(None, (abs(rate - other), rate, other)), default=1)
    places = min(max(-math.floor(math.log10(100 * smallest * 1.001)), 1), 6)
    return f"{100 * rate:.{places}f}% against {100 * other:.{places}f}%"


def fine_points(gap: float) -> str:
    return f"{100 * gap:.1g}" if 1e-6 <= abs(gap) < 0.0005 else points(gap)


def count(value: float | None) -> str:
    return NOTHING if value is None else f"{value:,.0f}"


def changes(rows_moved: float | None) -> str:
    """Part of a decision cannot change, so the count rounds up."""
    return NOTHING if rows_moved is None else f"{math.ceil(rows_moved - 1e-6):,}"


def number(value: float | None) -> str:
    if value is None:
        return NOTHING
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value + 0:.4g}"


def pvalue(value: float | None) -> str:
    return (
        NOTHING
        if value is None
        else "<0.0001"
        if value < 1e-4
        else f"{value:.4f}"
        if value < 0.1
        else f"{value:.2f}"
    )


def quotient(value: float | None) -> str:
    """A ratio under 0.8 never reads as 0.800."""
    if value is None or value == math.inf:
        return NOTHING if value is None else "∞"
    return "0.799" if 0.7995 <= value < 0.8 - 1e-12 else f"{value:.3f}"


def plural(number: int, noun: str, nouns: str = "") -> str:
    return f"{number:,} {noun if number == 1 else nouns or noun + 's'}"


def rows_used(run: Record) -> str:
    """Where a row stands for several people, it is they who are counted."""
    if run["people_read"] is None:
        return f"{run['rows_used']:,} of {run['rows_read']:,} rows were used."
    return f"{run['people_used']:,} of {run['people_read']:,} people were counted."


def some(names: Iterable[str], most: int = 6, between: str = ", ") -> str:
    every = list(dict.fromkeys(names))
    return between.join(every[:most]) + (f" and {len(every) - most:,} more" if len(every) > most else "")


def all_of(names: Iterable[str], most: int = 6) -> str:
    *first, last = names
    return (
        some([*first, last], most)
        if len(first) >= most
        else " and ".join(filter(None, (", ".join(first), last)))
    )


def named(test: Record) -> str:
    return title(test) + ("" if test["segment"] is None else f" [{test['segment']}]")


def by_group(what: str, row: Record) -> str:
    return f"{what} by {row['attribute']}" + ("" if row["segment"] is None else f" [{row['segment']}]")


def signed(change: float | None) -> str:
    return NOTHING if change is None else f"{round(100 * change, 1) + 0:+.1f}".replace("-", "−")
