"""The report's section on a model's features."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from markupsafe import Markup

from fairot_spark.base.errors import quoted
from fairot_spark.display import wording
from fairot_spark.display.sections import Figure, Page
from fairot_spark.display.svg import WIDTH, Canvas, Scale, shortened
from fairot_spark.tables.rows import Record, Tables, by_test, grouped_by, key_of

_MOST_FIGURES, _MOST_BARS, _MOST_SCALES, _MOST_NAMED = 4, 8, 40, 3
_BAR, _NAMES = 20, 130
_AMONG = {None: "", 1: "among positive labels", 0: "among negative labels"}

Bars = list[tuple[str, float]]


@dataclass(frozen=True)
class FeaturesView:
    gaps: list[Figure]
    costs: list[Figure]
    lead: str  # what the first split of a gap shows
    scales: list[Record]
    scales_left_off: int


def features_view(page: Page) -> FeaturesView:
    """Of the failed tests, or of all if none failed."""
    tables, drawn = page.tables, page.drawn
    tests = [test for test in drawn if test["verdict"] == "fail"] or drawn
    splits = _splits(tables, tests)
    costs = by_test(tables["features"])
    scales = tables["feature_scales"]
    return FeaturesView(
        [split.figure for split in splits[:_MOST_FIGURES]],
        [_cost_figure(t, costs[key_of(t)]) for t in tests if costs[key_of(t)]][:_MOST_FIGURES],
        splits[0].sentence if splits else "",
        scales[:_MOST_SCALES],
        max(len(scales) - _MOST_SCALES, 0),
    )


def feature_sentences(tables: Tables, tests: list[Record]) -> str:
    """For the terminal, of the first failed test."""
    failed = [test for test in tests if test["verdict"] == "fail"][:1]
    sentences = [split.sentence for split in _splits(tables, failed)]
    for test in failed:
        if costs := by_test(tables["features"])[key_of(test)][:_MOST_NAMED]:
            shares = ", ".join(f"{quoted(row['feature'])} ({row['share']:.0%})" for row in costs)
            sentences.append(f"The cheapest plan for {wording.named(test)} changes {shares}.")
    return " ".join([*sentences, "This describes the model, and proves no cause."]) if sentences else ""


@dataclass(frozen=True)
class _Split:
    """The gap in mean score of one finding. A positive part is one that works against its group."""

    finding: Record
    parts: Bars
    unit: str

    @property
    def total(self) -> float:
        return sum(part for _, part in self.parts)

    def _amount(self, value: float) -> str:
        """To the third digit of the largest part."""
        largest = max(abs(part) for _, part in self.parts) or 1
        places = max(2 - math.floor(math.log10(largest)), 0)
        return f"{round(value, places) + 0:,.{places}f}".replace("-", "−")

    @property
    def _where(self) -> list[str]:
        segment = self.finding["segment"]
        return list(filter(None, [_AMONG[self.finding["label"]], segment and f"in {segment}"]))

    @property
    def _gap(self) -> str:
        return f"{self._amount(abs(self.total))} {self.unit} {'behind' if self.total >= 0 else 'ahead of'}"

    @property
    def sentence(self) -> str:
        name, part = max(self.parts, key=lambda bar: bar[1] if self.total >= 0 else -bar[1])
        return (
            f"{' '.join(['In mean score', *self._where])}, {self.finding['group']} is {self._gap} "
            f"{self.finding['reference']}. The largest part, {self._amount(abs(part))}, comes from "
            f"{quoted(name)}."
        )

    @property
    def figure(self) -> Figure:
        title = (
            f"{self.finding['attribute']}: {self.finding['group']} is {self._gap} {self.finding['reference']}"
        )
        detail = " · ".join(["each feature's part", *self._where])
        return Figure(title, detail, _bars(self.parts, self._amount, title, "down"))


def _splits(tables: Tables, tests: list[Record]) -> list[_Split]:
    """For each test's first finding. Findings that the report hides are not in `tables`."""
    means = grouped_by(tables["feature_gaps"], "attribute", "segment", "label", "group")
    findings, splits = by_test(tables["findings"]), {}
    of_decisions = (test for test in tests if test["unit"] is None)
    for finding in (its_findings[0] for test in of_decisions if (its_findings := findings[key_of(test)])):
        place = finding["attribute"], finding["segment"], finding["label"]
        group, reference = (means[(*place, finding[side])] for side in ("group", "reference"))
        if group and reference:
            base, sign = (
                {row["feature"]: row["mean"] for row in reference},
                2 * group[0]["high_is_favorable"] - 1,
            )
            parts = [(row["feature"], sign * (base[row["feature"]] - row["mean"])) for row in group]
            splits[(*place, finding["group"], finding["reference"])] = _Split(
                finding, parts, group[0]["unit"]
            )
    return list(splits.values())


def _cost_figure(test: Record, rows: list[Record]) -> Figure:
    bars = [(row["feature"], row["share"]) for row in rows]
    title = wording.named(test)
    return Figure(title, "share of the plan's cost", _bars(bars, wording.percent, title, "up"))


def _bars(bars: Bars, spell: Callable[[float], str], description: str, style: str) -> Markup:
    bars = sorted(bars, key=lambda bar: (-abs(bar[1]), bar[0]))
    if len(bars) > _MOST_BARS:
        rest = bars[_MOST_BARS - 1 :]
        bars = [*bars[: _MOST_BARS - 1], (f"{len(rest):,} others", sum(value for _, value in rest))]
    canvas = Canvas(_BAR * len(bars) + 4, description)
    scale = Scale.around([0, *(value for _, value in bars)], _NAMES, WIDTH - 60, pad=0)
    for index, (name, value) in enumerate(bars):
        top = _BAR * index + 2
        canvas.text(_NAMES - 8, top + 14, shortened(name, 20), "end")
        canvas.box(scale(0), top + 3, scale(value), top + _BAR - 3, style if value > 0 else "up")
        canvas.text(scale(max(value, 0)) + 5, top + 14, spell(value), "faint")
    canvas.line(scale(0), 0, scale(0), _BAR * len(bars) + 4, "thin")
    return canvas.markup()
