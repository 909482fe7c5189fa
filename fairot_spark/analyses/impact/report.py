"""The report's tables of selection rates and impact ratios."""

from __future__ import annotations

from fairot_spark.analyses.impact.examined import examined
from fairot_spark.display.forms import PLAIN
from fairot_spark.display.sections import Page
from fairot_spark.tables.rows import Record, grouped_by, where

_MOST_SEGMENTS = 3


def impact_view(page: Page) -> Record:
    every = list(dict.fromkeys(test["segment"] for test in page.tables["tests"]))
    shown = list(dict.fromkeys([*(test["segment"] for test in page.drawn), *every]))[:_MOST_SEGMENTS]
    forms = grouped_by(where(page.tables["impact"], shown.__contains__, "segment"), "segment", "attribute")
    listings = (
        [] if page.form is PLAIN else list(filter(None, (examined(page, rows) for rows in forms.values())))
    )
    return {"forms": forms, "listings": listings, "left_off": len(every) - len(shown)}
