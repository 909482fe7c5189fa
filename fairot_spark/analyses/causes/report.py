"""The sentence and the picture that say where a gap comes from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from markupsafe import Markup

from fairot_spark.analyses.causes.columns import TOGETHER
from fairot_spark.base.errors import quoted
from fairot_spark.display import wording
from fairot_spark.display.sections import Figure, Page, detail_of
from fairot_spark.display.svg import WIDTH, Canvas, Scale, shortened
from fairot_spark.tables.rows import Record, Tables, by_test, grouped_by, key_of

_MOST_FIGURES, _MOST_BARS, _MOST_NAMED = 4, 10, 3
_ROW, _NAMES = 22, 126
_WORTH_NAMING = 0.05  # of the gap
_NO_USE = 0.002  # in AUC
OF_FEATURES = "The features' parts describe the model, and need not sum to the gap."


@dataclass(frozen=True)
class _Split:
    """One pair's gap in one test, turned to be positive. The largest part is first."""

    test: Record
    rows: list[Record]

    @staticmethod
    def of(test: Record, rows: list[Record]) -> _Split:
        return _Split(
            test, sorted(rows if rows[0]["gap"] >= 0 else map(_turned, rows), key=lambda row: -row["closed"])
        )

    @property
    def gap(self) -> str:
        first = self.rows[0]
        among = (
            f", among people with the {first['condition']}" if "label" in (first["condition"] or "") else ""
        )
        size = wording.size(first["gap"], self.test)
        where = "overall" if first["segment"] is None else f"where {first['segment']}"
        group, reference = (wording.group_name(first, side) for side in ("group", "reference"))
        return f"{size} by which {group} is behind {reference} {where}{among}"

    @property
    def sentence(self) -> str:
        named = [row for row in self.rows if row["proven"] and row["closed"] >= _WORTH_NAMING * row["gap"]]
        opening, kind = f"Of the {self.gap}, ", self.rows[0]["kind"]
        if not named:
            return f"{opening}no part is shown to go with any one {kind}."
        parts = "; ".join(
            f"{wording.with_interval(row, 'closed', self.test)} {'go with' if index == 0 else 'with'} "
            f"{quoted(row['factor'])}{_use(row)}"
            for index, row in enumerate(named[:_MOST_NAMED])
        )
        return f"{opening}{parts}."

    @property
    def figure(self) -> Figure:
        rows = sorted(self.rows, key=lambda row: -abs(row["closed"]))[:_MOST_BARS]
        shown = [row for row in self.rows if row in rows]
        return Figure(wording.named(self.test), detail_of(f"of the {self.gap}"), _bars(shown, self.test))


def _turned(row: Record) -> Record:
    low, high = (end and -end for end in (row["closed_high"], row["closed_low"]))
    names = {"group": row["reference"], "reference": row["group"]}
    return (
        row | names | {"gap": -row["gap"], "closed": -row["closed"], "closed_low": low, "closed_high": high}
    )


def _use(row: Record) -> str:
    if row["auc_lost"] is None:
        return ""
    if row["auc_lost"] < -_NO_USE:
        return f", which lowers the AUC by {-row['auc_lost']:.3f}"
    added = "next to nothing" if row["auc_lost"] < _NO_USE else f"{row['auc_lost']:.3f}"
    return f", which adds {added} to the AUC"


def _splits(tables: Tables, tests: list[Record]) -> Iterator[_Split]:
    """For each test, that of its leading finding, or else of its widest gap. Each is told once."""
    causes, told = by_test(tables["causes"]), set()
    for test in sorted(tests, key=lambda test: test["verdict"] != "fail"):
        pairs = grouped_by(causes[key_of(test)], "attribute", "group", "reference", "condition")
        lead = {test["lead_group"], test["lead_reference"]} if test["verdict"] == "fail" else None
        key = max(pairs, key=lambda key: (set(key[1:3]) == lead, abs(pairs[key][0]["gap"])), default=None)
        if key is not None and (key, test["segment"], test["outcome"]) not in told:
            told.add((key, test["segment"], test["outcome"]))
            yield _Split.of(test, pairs[key])


def cause_sentence(tables: Tables, tests: list[Record]) -> str:
    """Of a pass, only if a part is proven: otherwise it would name a group as behind for nothing."""
    splits = _splits(tables, tests)
    split = next(
        (s for s in splits if s.test["verdict"] == "fail" or any(row["proven"] for row in s.rows)), None
    )
    return "" if split is None else f"In {wording.named(split.test)}: {split.sentence}"


def cause_of(tables: Tables, test: Record, finding: Record) -> str:
    """The split of that pair's gap, or else of the group's gap to the reference."""
    rows = by_test(tables["causes"])[test["test"], finding["segment"]]
    pairs = grouped_by(rows, "attribute", "group", "reference", "condition")
    behind = [
        split
        for rows in pairs.values()
        if (split := _Split.of(test, rows)).rows[0]["group"] == finding["group"]
    ]
    behind.sort(key=lambda split: split.rows[0]["reference"] != finding["reference"])
    return behind[0].sentence if behind else ""


def causes_view(page: Page) -> Record:
    splits = list(_splits(page.tables, page.drawn))[:_MOST_FIGURES]
    return {
        "sentence": cause_sentence(page.tables, page.drawn),
        "figures": [split.figure for split in splits],
        "kinds": {split.rows[0]["kind"] for split in splits},
        "together": TOGETHER,
    }


def _bars(rows: list[Record], test: Record) -> Markup:
    has_use = any(row["auc_lost"] is not None for row in rows)
    ends = [
        row[name] for row in rows for name in ("closed", "closed_low", "closed_high") if row[name] is not None
    ]
    x = Scale.around([0, *ends], _NAMES, WIDTH - (112 if has_use else 56))
    bottom = 18 + _ROW * len(rows)
    canvas = Canvas(bottom + 4, "The part of the gap that goes with each factor, with its interval")
    canvas.text(x.stop + 50, 10, "points" if wording.in_points(test) else "part", "end faint")
    canvas.text(WIDTH - 2, 10, "AUC added" if has_use else "", "end faint")
    for index, row in enumerate(rows):
        y = 28 + _ROW * index
        canvas.text(_NAMES - 8, y + 4, shortened(row["factor"], 20), "end strong" if row["proven"] else "end")
        canvas.box(x(0), y - 7, x(row["closed"]), y + 7, "down" if row["closed"] > 0 else "up")
        if row["closed_low"] is not None:
            canvas.line(x(row["closed_low"]), y, x(row["closed_high"]), y, "interval ink")
        canvas.text(x.stop + 50, y + 4, wording.figure(row["closed"], test), "end")
        canvas.text(
            WIDTH - 2,
            y + 4,
            "" if row["auc_lost"] is None else f"{round(row['auc_lost'], 3) + 0:.3f}",
            "end faint",
        )
    canvas.line(x(0), 16, x(0), bottom, "thin")
    return canvas.markup()
