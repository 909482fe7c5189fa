"""Selection rates as an examiner of lending or of hiring sets them out."""

from __future__ import annotations

import math

import numpy as np

from fairot_spark.analyses.impact.ratios import marked
from fairot_spark.display import wording
from fairot_spark.display.listings import Listing
from fairot_spark.display.sections import Page
from fairot_spark.tables.rows import Record, values

_MOST_ROWS, _MOST_FOR_FISHER = 200, 100_000


def _named_reference(page: Page, rows: list[Record]) -> Record | None:
    """For an intersection, that of both named references."""
    claims = [page.config, *page.config.get("tests", [])]
    named = {
        group["column"] for claim in claims for group in claim.get("groups", []) if group.get("reference")
    }
    groups = values(page.tables["groups"], "attribute", "group", "segment", "is_reference")
    references = {
        attribute: group
        for attribute, group, segment, is_reference in groups
        if is_reference and attribute in named and segment == rows[0]["segment"]
    }
    attribute = rows[0]["attribute"]
    names = [references.get(part) for part in ([attribute] if attribute in named else attribute.split(" & "))]
    wanted = None if None in names else " & ".join(map(str, names))
    return next((row for row in rows if row["group"] == wanted), None)


def _over(numerator: float, denominator: float) -> float | None:
    return numerator / denominator if denominator else math.inf if numerator else None


def _against(row: Record, base: Record, plain_counts: bool) -> Record:
    """The columns of `impact` that depend on the category that is compared with."""
    rate, other, sizes = (
        row["selection_rate"],
        base["selection_rate"],
        (row["applicants"], base["applicants"]),
    )
    figures = {
        "impact_ratio": _over(rate, other),
        "shortfall": sizes[0] * (other - rate),
        "odds_ratio": _over(rate * (1 - other), other * (1 - rate)),
    }
    figures |= dict.fromkeys(("standard_deviations", "fisher_p_value", "standardized_difference"))
    selected = row["selected"] + base["selected"]
    if plain_counts and 0 < selected < sum(sizes):
        from fairot_spark.stats.hypergeometric import Margins, fisher_pvalues  # SciPy is slow to import

        pooled = selected / sum(sizes)
        figures["standard_deviations"] = (other - rate) / math.sqrt(
            pooled * (1 - pooled) * sum(sizes) / math.prod(sizes)
        )
        if min(sizes) <= _MOST_FOR_FISHER:
            margins = Margins(*np.array([[sum(sizes)], [sizes[0]], [selected]], float))
            figures["fisher_p_value"] = float(fisher_pvalues(margins, np.array([1.0 * row["selected"]]))[0])
    return row | figures


def _ratio(row: Record) -> str:
    return ("▼ " if marked(row["impact_ratio"]) else "") + wording.quotient(row["impact_ratio"])


def _lending(row: Record) -> Record:
    odds = row["odds_ratio"]
    return {
        "group": row["group"],
        "applications": wording.count(row["applicants"]),
        "approval rate": wording.percent(row["selection_rate"]),
        "denial rate": wording.percent(1 - row["selection_rate"]),
        "adverse impact ratio": _ratio(row),
        "denial odds ratio": wording.quotient(None if odds is None else _over(1, odds)),
        "shortfall in approvals": _shortfall(row),
        "Fisher's exact p": wording.pvalue(row["fisher_p_value"]),
    }


def _employment(row: Record) -> Record:
    return {
        "group": row["group"],
        "applicants": wording.count(row["applicants"]),
        "selected": wording.count(row["selected"]),
        "selection rate": wording.percent(row["selection_rate"]),
        "impact ratio": _ratio(row),
        "shortfall": _shortfall(row),
        "standard deviations": wording.quotient(row["standard_deviations"]),
        "Fisher's exact p": wording.pvalue(row["fisher_p_value"]),
    }


def _shortfall(row: Record) -> str:
    return wording.NOTHING if row["shortfall"] is None else f"{round(row['shortfall'], 1) + 0:,.1f}"


def examined(page: Page, rows: list[Record]) -> Listing | None:
    """`rows` are one attribute's, in one segment."""
    if not (known := [row for row in rows if not row["unknown"] and row["selection_rate"] is not None]):
        return None
    against = next(filter(None, (row["compared_with"] for row in known)), "the highest rate")
    if (base := _named_reference(page, known)) is not None and base["group"] != against:
        estimated = any(test["estimated"] for test in page.tables["tests"])
        plain_counts = not (estimated or "sampling_weight" in page.config or "cluster" in page.config)
        alone = dict.fromkeys(("shortfall", "odds_ratio", "standard_deviations", "fisher_p_value"))
        known = [
            row | alone | {"impact_ratio": 1.0} if row is base else _against(row, base, plain_counts)
            for row in known
        ]
        against = base["group"]
    title = f"{wording.by_group(page.form.rate + 's', rows[0])}, against {against}"
    if unknown := sum(row["applicants"] for row in rows if row["unknown"]):
        title += f"; {unknown:,} of unknown group are left out"
    cells = _lending if page.form.name == "lending" else _employment
    return Listing.of(title, list(map(cells, known)), most=_MOST_ROWS)
