"""The keys that choose a report's words. They change no table, so `fairot report` takes them too."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from fairot_spark.config.flags import Flag
from fairot_spark.config.strict import Keyword, Strict, Text, as_pairs, validated


def _exclusions(given: Any) -> dict[Any, Any]:
    return dict(as_pairs(given, "--exclusion takes a category, '=' and the reason for leaving it out."))


class FormKeys(Strict):
    form: Annotated[
        Literal["plain", "lending", "employment", "ll144"],
        Keyword,
        Flag("report", "plain|lending|employment|ll144", "whose words and tables to use; default: plain"),
    ] = "plain"
    suppress_below: Annotated[
        int, Field(ge=0), Flag("report", "N", "hide groups with fewer rows from the report")
    ] = 0
    auditor: Annotated[Text | None, Flag("report", "TEXT", "for ll144: who did the audit")] = None
    tool: Annotated[Text | None, Flag("report", "TEXT", "for ll144: the tool that was audited")] = None
    audit_date: Annotated[
        date | None, Flag("report", "DATE", "for ll144: the date of the audit; default: that of the run")
    ] = None
    distribution_date: Annotated[
        date | None, Flag("report", "DATE", "for ll144: when the tool was first used")
    ] = None
    data_source: Annotated[
        Text | None, Flag("report", "TEXT", "for ll144: where the data come from, and what period they cover")
    ] = None
    exclusions: Annotated[
        dict[Text, Text],
        BeforeValidator(_exclusions),
        Flag(
            "report",
            "GROUP=REASON",
            "for ll144: leave a category of under 2%% out of the ratios",
            "exclusion",
            repeatable=True,
        ),
    ] = Field(default_factory=dict)


def form_keys(given: dict[str, Any]) -> dict[str, Any]:
    """Those that are given, once checked."""
    return validated(FormKeys, given, "arguments").model_dump(exclude_unset=True)
