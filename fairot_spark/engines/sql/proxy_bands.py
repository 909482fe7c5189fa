"""The scans that find a proxy attribute's projections: see `projection/price_search.py`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.engines.base import Frame
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.engines.sql.words import INFINITY, number
from fairot_spark.projection.price_search import Window
from fairot_spark.projection.proxy_panels import Panel, Seen
from fairot_spark.projection.row_lp import Flips
from fairot_spark.summary.probabilities import Proxy

_EVERYTHING = 1e300  # as a leeway
_PURPOSE = "finding the least change for estimated groups"


def dot(columns: Sequence[str], factors: Iterable[str]) -> str:
    return "(" + " + ".join(f"{column} * {factor}" for column, factor in zip(columns, factors)) + ")"


def margin(proxy: Proxy) -> str:
    """Of a row that is joined to `priced_leaves`."""
    return f"distance + shift - {dot(proxy.columns, (f'price{g}' for g in range(len(proxy.groups))))}"


def priced_leaves(panel: Panel, prices: Floats) -> dict[str, Floats | Ints]:
    """Columns, with a row for each leaf of the panel. Prices are for flipping that leaf's side."""
    whole, side = panel.part.whole, panel.part.side[panel.leaves]
    columns = {"wanted": whole.handles[panel.leaves], "shift": (1.0 - 2 * side) * whole.boundary}
    columns["cell"] = 2 * (whole.leaves.label[panel.leaves] % 3) + side
    return columns | {f"price{group}": (1 - 2 * side) * price for group, price in enumerate(prices)}


def stacked(parts: Sequence[dict[str, Floats | Ints]]) -> dict[str, Floats]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def near(source: SqlSource, frame: Frame, proxy: Proxy, panels: Sequence[Panel], reached: Floats) -> Frame:
    """The usable rows, with their `leaf`, that can have a margin under zero at prices as far as `reached`.

    That has a row for each side. Most rows are far from the boundary, and need not be joined to see it.
    """
    shift = number(max(abs(panel.part.whole.boundary) for panel in panels))
    frame = frame.where(f"distance < {INFINITY}" + " AND weight > 0" * source.rows.weighted)
    if np.isfinite(reached).all():
        reached = reached + 1e-9 * np.abs(reached).max()
        frame = frame.where(f"distance <= {number(reached.max())} + {shift}")
        frame = frame.where(
            " OR ".join(f"distance <= {dot(proxy.columns, map(number, own))} + {shift}" for own in reached)
        )
    return source.with_leaves(frame if source.rows.weighted else frame.add(weight=number(1)))


class SqlBands:
    def __init__(self, source: SqlSource, proxy: Proxy, kept: Frame | None = None) -> None:
        self.source, self.proxy, self.budget, self._kept = source, proxy, source.budget, kept
        self._draws = np.random.default_rng(2021)

    @contextmanager
    def within(self, panels: Sequence[Panel], boxes: Sequence[Window]) -> Iterator[SqlBands]:
        source, columns = self.source, self.proxy.columns
        source.scans.begin(_PURPOSE)
        reached = [_reached(box) + 1e-9 * np.abs(_reached(box)).max() for box in boxes]
        frame = near(source, source.rows.frame, self.proxy, panels, np.max(reached, axis=0))
        frame = frame.lookup(_furthest(panels, reached), "leaf = wanted").where(f"{margin(self.proxy)} <= 0")
        with frame.select(
            "leaf", "distance", *columns, *["weight"] * source.rows.weighted
        ).set_aside() as kept:
            yield SqlBands(source, self.proxy, kept if source.rows.weighted else kept.add(weight=number(1)))

    def bands(
        self, panels: Sequence[Panel], windows: Sequence[Window], most: int, first: int | None = None
    ) -> list[Seen] | None:
        source, columns = self.source, self.proxy.columns
        if (frame := self._kept) is None:
            if first is None:
                source.scans.begin(_PURPOSE)
            frame = source.rows.frame if first is None else source.rows.frame.first(first)
            frame = near(
                source, frame, self.proxy, panels, np.max([_reached(own) for own in windows], axis=0)
            )
        asked = stacked([_asked(index, *own) for index, own in enumerate(zip(panels, windows))])
        leeway = dot(columns, (f"width{group}" for group in range(len(columns))))
        frame = frame.lookup(pa.table(asked), "leaf = wanted").select(
            "weight",
            *columns,
            slot="6 * panel + cell",
            shifted="distance + shift",
            margin=margin(self.proxy),
            leeway=leeway,
            narrowest="narrowest",
            reach="reach",
            draw=self._draw(panels),
        )
        drawn = "abs(margin) * (draw - floor(draw)) <= leeway * greatest(leeway / narrowest, 1)"
        taken = f"abs(margin) / reach <= leeway AND {drawn}"
        frame = frame.add(taken=taken, inside="margin < 0").where("taken OR inside")
        keys = {f"key{index}": f"IF(taken, {name}, -1)" for index, name in enumerate(["shifted", *columns])}
        sums = {"count": "count(*)", "mass": "sum(weight)"}
        for group, column in enumerate(columns):
            sums |= {
                f"mass{group}": f"sum(weight * {column})",
                f"cost{group}": f"sum(weight * shifted * {column})",
            }
        table = frame.add(**keys).aggregate("slot", "inside", *keys, **sums).collect(most + 6 * len(panels))
        return None if table is None else _seen(table, len(panels), len(columns))

    def _draw(self, panels: Sequence[Panel]) -> str:
        """Its fractional part is as good as random, and the same for rows that are equal."""
        unit = number(max(float(np.median(panel.outline.distance)) for panel in panels) or 1)
        terms = [*self.proxy.columns, f"(distance / (distance + {unit}))"]
        return dot(terms, map(number, self._draws.uniform(1e7, 2e7, len(terms))))


def _reached(window: Window) -> Floats:
    if window.widths is None or window.reach == np.inf:
        return np.full((2, len(window.prices)), np.inf)
    return np.outer([1, -1], window.prices) + window.reach * window.widths


def _furthest(panels: Sequence[Panel], reached: Sequence[Floats]) -> pa.Table:
    """Each leaf once, with the highest price that any of its panels reaches for each group."""
    parts = []
    for panel, own in zip(panels, reached):
        prices = own[panel.part.side[panel.leaves]].T
        parts.append(priced_leaves(panel, own[0]) | {f"price{g}": price for g, price in enumerate(prices)})
    table = pa.table(stacked(parts)).drop_columns("cell")
    highest = table.group_by("wanted").aggregate([(name, "max") for name in table.column_names[1:]])
    return highest.rename_columns([name.removesuffix("_max") for name in highest.column_names])


def _asked(index: int, panel: Panel, window: Window) -> dict[str, Floats | Ints]:
    columns = priced_leaves(panel, window.prices)
    widths = np.full(len(window.prices), _EVERYTHING) if window.widths is None else window.widths
    shared = {"panel": index, "reach": min(window.reach, _EVERYTHING), "narrowest": widths[widths > 0].min()}
    shared |= {f"width{group}": width for group, width in enumerate(widths)}
    return columns | {name: np.full(len(columns["wanted"]), value) for name, value in shared.items()}


def _seen(table: pa.Table, panels: int, groups: int) -> list[Seen]:
    def matrix(rows: pa.Table, name: str, count: int) -> Floats:
        return np.column_stack([rows[f"{name}{index}"].to_numpy() for index in range(count)])

    slot, keys, inside = (
        table["slot"].to_numpy(),
        matrix(table, "key", groups + 1),
        table["inside"].to_numpy(),
    )
    summed, (mass, cost) = keys[:, 1] < 0, np.zeros((2, 6 * panels, groups))
    totals = table.filter(summed)
    mass[slot[summed]], cost[slot[summed]] = matrix(totals, "mass", groups), matrix(totals, "cost", groups)
    rows = Flips(keys[:, 0], keys[:, 1:] * (1 - 2 * (slot % 2))[:, None], table["mass"].to_numpy())
    # The engines give rows in no fixed order.
    order = np.flatnonzero(~summed)
    order = order[np.lexsort([keys[order] @ np.sqrt(np.arange(2, groups + 3)), slot[order]])]
    count, found = table["count"].to_numpy().astype(float), []
    for index, own in enumerate(np.split(order, np.searchsorted(slot[order], 6 * np.arange(1, panels)))):
        cells = slice(6 * index, 6 * index + 6)
        found.append(Seen(rows.take(own), slot[own] % 6, count[own], inside[own], mass[cells], cost[cells]))
    return found
