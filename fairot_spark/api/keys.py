"""The keys of `audit`, for an editor to complete and `help` to explain. The schema checks their values."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Any, Literal, TypedDict, TypeVar

from fairot_spark.config.hypothesis import Criterion
from fairot_spark.config.overlay import every_flag

Entry = str | Mapping[str, Any]  # a flag's value, or what YAML would have in its place
Entries = Entry | Sequence[Entry]
Value = str | int | float | bool
Path = str | os.PathLike[str]
Function = TypeVar("Function", bound=Callable[..., Any])

# Keys that need more structure than a flag can give.
WITHOUT_A_FLAG = {
    "input": "a path, or a mapping with path, table or query and the keys of the input",
    "join": "other tables: each an input with on, and perhaps columns and where",
    "tests": "several kinds of test in one run: each entry may have its own name, groups, criteria and limit",
}


class AuditKeys(TypedDict, total=False):
    groups: Entries
    decision: Entries
    score: str
    threshold: float | str
    label: str
    positive: Value | Sequence[Value]
    favorable: Literal["high", "low", "at-most", "above"]
    top: int | str
    model: Path | Mapping[str, Any]
    blank_decision: Literal["unknown", "unfavorable"]
    distance: str
    selected: str
    applicants: str
    amounts: Entries
    levels: Entry
    stages: Entries
    challengers: Entries
    feature_groups: Entries

    controls: Entries
    bands: Entries
    merge: Entries
    probabilities: Entries
    shares: Entries
    calibrated: bool
    joint: bool
    intersect: bool
    segment: str
    strata: str
    cluster: str
    frequency_weight: str
    sampling_weight: str
    min_group_size: int
    small_groups: Literal["pool", "drop"]

    criteria: str | Criterion | Sequence[str | Criterion]
    tolerance: float | str
    min_ratio: float | str
    sided: Literal["one", "two"]
    compare: Literal["reference", "all"]
    method: Literal["auto", "limit", "score", "paper"]
    alpha: float
    correction: Literal["holm", "bh", "none"]
    tests: Sequence[Mapping[str, Any]]

    input: Path | Mapping[str, Any]
    table: str
    query: str
    format: str
    options: Entries
    version: int | str
    sheet: str
    encoding: str
    delimiter: str
    no_header: bool
    multiline: bool
    where: str
    join: Mapping[str, Any] | Sequence[Mapping[str, Any]]
    decimal: Literal[".", ","]
    unknown: Entries

    output: Path
    name: str
    run_id: str
    replace: bool
    as_of: date | str
    id: str
    plan: bool
    grant_only: bool
    sweep: bool | str | Sequence[float]
    causes: bool
    search: bool
    protect: str | Sequence[str]
    max_auc_loss: float
    max_bad_rate_rise: float
    engine: Literal["auto", "local", "spark"]
    driver_budget: int

    form: Literal["plain", "lending", "employment", "ll144"]
    suppress_below: int
    auditor: str
    tool: str
    audit_date: date | str
    distribution_date: date | str
    data_source: str
    exclusions: Entries


def with_keys(function: Function) -> Function:
    """A notebook completes from the signature, and does not look into `**keys`."""
    meanings = {key: flag.meaning for key, flag in every_flag().items()} | WITHOUT_A_FLAG
    lines = (f"        {key}: {meanings[key]}\n" for key in AuditKeys.__annotations__)
    function.__doc__ = f"{(function.__doc__ or '').rstrip()}\n\n    Keys:\n{''.join(lines)}"
    *own, _ = inspect.signature(function).parameters.values()
    keys = (
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None)
        for key in AuditKeys.__annotations__
    )
    own = [parameter.replace(annotation=parameter.empty) for parameter in own]
    function.__signature__ = inspect.Signature([*own, *keys])  # type: ignore[attr-defined]
    return function
