"""What the search tried and found: a sentence, and the frontier of impact ratio against AUC."""

from __future__ import annotations

from collections import Counter

from markupsafe import Markup

from fairot_spark.analyses.search.columns import AUDITED, CHOSEN, MOST_SURPLUS
from fairot_spark.display import wording
from fairot_spark.display.sections import Figure, Page
from fairot_spark.display.svg import WIDTH, Canvas, Scale, as_figure, as_percent
from fairot_spark.tables.rows import Record, Tables

_NEAR = 0.1  # in AUC: a candidate that loses more would squeeze the others into a corner


def _verdict(challenger: Record) -> str:
    harms = challenger["tests_less_fair"] or challenger["tests_mixed"]
    if not challenger["tests_fairer"]:
        return "less fair in some test" if harms else "not proven fairer"
    return "fairer for some, at a cost to others" if harms else "proven fairer"


def _found(challenger: Record) -> str:
    sentence = f"In {challenger['challenger']}, {challenger['change']}: {_verdict(challenger)}"
    rate, audited = challenger["selection_rate"], challenger["audited_selection_rate"]
    if rate - audited > MOST_SURPLUS:
        sentence += (
            f", but so many tie that it selects {wording.percent(rate)} and not {wording.percent(audited)}, "
            "which narrows gaps by itself"
        )
    return sentence + (
        f". It is in {challenger['model_file']}, with its own threshold." if challenger["model_file"] else "."
    )


def search_sentences(tables: Tables, tests: list[Record]) -> str:
    if not tables["search"]:
        return ""
    tried = [row for row in tables["search"] if row["outcome"] != AUDITED]
    opening = f"The search tried {wording.plural(len(tried), 'version')} of the model"
    if chosen := [row for row in tables["challengers"] if row["change"]]:
        opening += " on half the rows, and judged its choices on the other half."
        return " ".join([opening, *map(_found, chosen)])
    counts = Counter(row["outcome"] for row in tried).most_common()
    reasons = "; ".join(f"{reason} ({count:,})" for reason, count in counts)
    if not tried:
        return "The search had nothing to try: every feature is protected, or no two groups are large enough."
    return f"{opening}, and found none to choose. The reasons: {reasons}."


def search_view(page: Page) -> Record:
    rows = [row for row in page.tables["search"] if row["impact_ratio"] is not None]
    figures = []
    if len(rows) > 1:
        title = f"Impact ratio for {rows[0]['attribute']}, against its cost"
        figures.append(
            Figure(title, "each dot is a version that was tried, on the half that chooses", _frontier(rows))
        )
    return {"sentence": search_sentences(page.tables, page.drawn), "figures": figures}


def _frontier(rows: list[Record]) -> Markup:
    by_auc = rows[0]["auc"] is not None
    name = "auc" if by_auc else "swapped"
    rows = [row for row in rows if not by_auc or row["auc"] >= rows[0]["auc"] - _NEAR]
    x = Scale.around([row[name] for row in rows], 50, WIDTH - 70, pad=0.06)
    y = Scale.around([row["impact_ratio"] for row in rows], 190, 12, pad=0.08)
    canvas = Canvas(228, "The impact ratio of each version of the model, against what it costs")
    canvas.y_axis(y, x.start, x.stop, as_figure)
    canvas.x_axis(x, 12, 190, as_figure if by_auc else as_percent, "AUC" if by_auc else "decisions changed")
    frontier: list[Record] = []
    for row in sorted(rows, key=lambda row: (-row[name] if by_auc else row[name], -row["impact_ratio"])):
        canvas.dot(x(row[name]), y(row["impact_ratio"]), "allowed")
        if not frontier or row["impact_ratio"] > frontier[-1]["impact_ratio"]:
            frontier.append(row)
    canvas.path([(x(row[name]), y(row["impact_ratio"])) for row in frontier], "series thin")
    for row in (row for row in rows if row["outcome"] in (AUDITED, CHOSEN)):
        canvas.dot(x(row[name]), y(row["impact_ratio"]), "good" if row["challenger"] else "ink")
        canvas.text(x(row[name]) + 7, y(row["impact_ratio"]) - 3, row["challenger"] or AUDITED)
    return canvas.markup()
