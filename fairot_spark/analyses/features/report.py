"""The report's section on what it costs to change a model's features."""

from __future__ import annotations

from fairot_spark.display.sections import Page
from fairot_spark.tables.rows import Record

_MOST_SCALES = 40


def features_view(page: Page) -> Record:
    scales = page.tables["feature_scales"]
    return {"scales": scales[:_MOST_SCALES], "scales_left_off": max(len(scales) - _MOST_SCALES, 0)}
