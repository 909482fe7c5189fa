"""The keys of a config, and the rules among them."""

from __future__ import annotations

import os
import re
from collections import Counter
from dataclasses import replace
from datetime import date
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, field_validator, model_validator

from fairot_spark.base import limits
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.config.hypothesis import CRITERIA, Hypothesis
from fairot_spark.config.run_ids import check_run_id
from fairot_spark.config.strict import Keyword, Number, Strict, Text, as_list

Many = BeforeValidator(as_list)
Path = Annotated[
    Text, BeforeValidator(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)
]


class Input(Strict):
    path: Path | None = None
    table: Text | None = None
    query: Text | None = None
    format: Annotated[str, Keyword] | None = None
    options: dict[Text, Text] = Field(default_factory=dict)
    sheet: Text | None = None
    encoding: Text | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    multiline: bool | None = None

    @classmethod
    def spelled_out(cls, short: Any) -> Any:
        return {"path": short}

    @field_validator("delimiter", mode="before")
    @classmethod
    def _tab(cls, value: Any) -> Any:
        return "\t" if value in ("tab", "\\t") else value

    @model_validator(mode="after")
    def _one_source(self) -> Input:
        sources = sum(source is not None for source in (self.path, self.table, self.query))
        if sources > 1 or not (sources or self.format):
            raise InputError("Give one of path, table and query, or a format with its options.")
        return self

    @property
    def description(self) -> str:
        return self.path or self.table or self.query or f"{self.format} source"


class Join(Input):
    on: dict[Text, Text]  # the predictions' key columns, and this table's
    columns: Annotated[list[Text], Many] | None = None
    where: Text | None = None

    @field_validator("on", mode="before")
    @classmethod
    def _same_names(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {name: name for name in as_list(value)}


def _column_and(key: str, short: Any) -> dict[str, Any]:
    column, equals, value = str(short).partition("=")
    return {"column": column.strip(), key: value.strip() if equals else None}


class Group(Strict):
    column: Text
    reference: Text | None = None
    bands: Annotated[list[Number], Many] | None = None

    @classmethod
    def spelled_out(cls, short: Any) -> Any:
        return _column_and("reference", short)

    @field_validator("bands")
    @classmethod
    def _rising(cls, edges: list[float]) -> list[float]:
        if not 0 < len(edges) <= 100 or edges != sorted(set(edges)):
            raise InputError("Give 1 to 100 band edges in rising order, such as [40] or [25, 40, 60].")
        return edges


class Decision(Strict):
    column: Text
    favorable: Text | None = None

    @classmethod
    def spelled_out(cls, short: Any) -> Any:
        return _column_and("favorable", short)


class Claim(Strict):
    """The keys that say what to test. They stand at the top of a config, and again under `tests`."""

    synonyms: ClassVar[dict[str, str]] = {"group": "groups", "criterion": "criteria"}
    name: Text | None = None
    groups: Annotated[list[Group], Many] = Field(default_factory=list)
    joint: bool = False
    intersect: bool = False
    criteria: Annotated[list[Any], Many] = Field(default_factory=list)
    tolerance: Number | None = None
    sided: Annotated[Literal["one", "two"], Keyword] = "two"
    min_ratio: Number | None = None
    compare: Annotated[Literal["reference", "all"], Keyword] | None = None

    @field_validator("groups", mode="before")
    @classmethod
    def _references_by_column(cls, value: Any) -> Any:
        entries = []
        for entry in as_list(value):
            if isinstance(entry, dict) and not set(entry) & set(Group.model_fields):
                entries += [
                    {"column": column, **(rest if isinstance(rest, dict) else {"reference": rest})}
                    for column, rest in entry.items()
                ]
            else:
                entries.append(entry)
        return entries

    @field_validator("criteria")
    @classmethod
    def _criterion_names(cls, criteria: list[Any]) -> list[Any]:
        named = [re.sub(r"[ -]", "_", c.strip().lower()) if isinstance(c, str) else c for c in criteria]
        for criterion in named:
            Hypothesis(str(criterion) if isinstance(criterion, (dict, list)) else criterion, ())
        return named


class Config(Claim):
    input: Input | None = None
    where: Text | None = None
    join: Annotated[list[Join], Many] = Field(default_factory=list)
    decimal: Literal[".", ","] | None = None
    label: Text | None = None
    positive: Text | None = None
    score: Text | None = None
    threshold: Number | None = None
    favorable: Annotated[Literal["high", "low"], Keyword] = "high"
    decision: Decision | None = None
    distance: Text | None = None
    model: Any = None
    tests: Annotated[list[Claim], Many] = Field(default_factory=list)
    method: Annotated[Literal["auto", "limit", "score", "paper"], Keyword] = "auto"
    alpha: Annotated[Number, Field(gt=0, lt=1)] = 0.05
    correction: Annotated[Literal["holm", "bh", "none"], Keyword] = "holm"
    segment: Text | None = None
    strata: Text | None = None
    cluster: Text | None = None
    frequency_weight: Text | None = None
    sampling_weight: Text | None = None
    min_group_size: Annotated[int, Field(ge=0)] = 0
    small_groups: Annotated[Literal["pool", "drop"], Keyword] = "pool"
    id: Text | None = None
    plan: bool = False
    grant_only: bool = False
    sweep: Any = None  # None: only if the data are small; a boolean; or the thresholds
    engine: Annotated[Literal["auto", "local", "spark"], Keyword] = "auto"
    output: Path | None = None
    run_id: Text | None = None
    as_of: date | None = None
    replace: bool = False
    suppress_below: Annotated[int, Field(ge=0)] = 0
    driver_budget: Annotated[int, Field(ge=8, le=limits.PIECES)] = 1_000_000

    @field_validator("run_id")
    @classmethod
    def _safe_run_id(cls, run_id: str) -> str:
        return check_run_id(run_id)

    @field_validator("sweep")
    @classmethod
    def _thresholds(cls, value: Any) -> bool | list[float]:
        word = str(value).strip().lower()
        if word in ("true", "yes", "on", "false", "no", "off"):
            return word in ("true", "yes", "on")
        try:
            if isinstance(value, str) and ":" in value:
                start, stop, step = map(Decimal, value.split(":"))
                count = min(int((stop - start) / step) + 1, limits.SWEEP_THRESHOLDS + 1)
                grid = [start + step * index for index in range(count)]
            else:
                grid = [
                    Decimal(str(x)) for x in (value.split(",") if isinstance(value, str) else as_list(value))
                ]
        except (InvalidOperation, ArithmeticError, ValueError):
            grid = []
        if not 0 < len(grid) <= limits.SWEEP_THRESHOLDS or not all(x.is_finite() for x in grid):
            raise InputError(
                f"{quoted(value)} is not a sweep. Give true, false, START:STOP:STEP or a list, with at most "
                f"{limits.SWEEP_THRESHOLDS} thresholds."
            )
        return sorted({float(x) for x in grid})

    @model_validator(mode="after")
    def _consistent(self) -> Config:
        scored, modeled = self.score is not None, self.model is not None
        rules = [
            (
                scored or modeled or self.decision,
                "Say where decisions come from: --score, --decision or --model.",
            ),
            (not (scored and modeled), "Give a score or a model, not both."),
            (not scored or self.threshold is not None, "A score needs its --threshold."),
            (scored or modeled or self.threshold is None, "A threshold needs a --score or a --model."),
            (
                scored or modeled or self.favorable == "high",
                "For a decision column, use --decision COL=FAVORABLE.",
            ),
            (not (self.distance and (scored or modeled)), "A distance goes with --decision alone."),
            (self.label or self.positive is None, "--positive needs a --label."),
            (scored or not self.sweep, "A sweep needs a --score."),
            (
                not (self.frequency_weight and self.sampling_weight),
                "Give frequency or sampling weights, not both.",
            ),
            (
                len(self.attributes) <= limits.ATTRIBUTES,
                f"One run takes at most {limits.ATTRIBUTES} attributes.",
            ),
        ]
        for holds, message in rules:
            if not holds:
                raise InputError(message)
        titles = Counter(hypothesis.title for hypothesis in self.hypotheses)
        if repeated := [title for title, count in titles.items() if count > 1]:
            raise InputError(
                f"The test {quoted(repeated[0])} is listed twice. Remove one, or give it a name."
            )
        return self

    @property
    def attributes(self) -> dict[str, Group]:
        found: dict[str, Group] = {}
        for group in (group for claim in (self, *self.tests) for group in claim.groups):
            known = found.setdefault(group.column, group.model_copy())
            for key in ("reference", "bands"):
                old, new = getattr(known, key), getattr(group, key)
                if None not in (old, new) and old != new:
                    raise InputError(
                        f"Attribute {quoted(group.column)} has two values for its {key}. Keep one."
                    )
                setattr(known, key, new if old is None else old)
        return found

    @property
    def weights(self) -> str | None:
        return "frequency" if self.frequency_weight else "sampling" if self.sampling_weight else None

    @property
    def hypotheses(self) -> list[Hypothesis]:
        found = [hypothesis for claim in self.tests or [Claim()] for hypothesis in self._hypotheses(claim)]
        titles = Counter(hypothesis.title for hypothesis in found)
        return [
            replace(h, name=f"{h.title}, compare {h.compare}") if h.compare and titles[h.title] > 1 else h
            for h in found
        ]

    def _hypotheses(self, own: Claim) -> list[Hypothesis]:
        """Expand one entry of `tests`, which inherits the keys that it leaves out."""
        given = set(own.model_fields_set)
        for rivals in ({"tolerance", "min_ratio"}, {"joint", "intersect"}):
            given |= rivals if given & rivals else set()
        claim = own.model_copy(
            update={key: getattr(self, key) for key in set(Claim.model_fields) - given - {"name"}}
        )
        columns = tuple(dict.fromkeys(group.column for group in claim.groups))
        if not columns:
            raise InputError("Name a protected attribute with --group COLUMN.")
        if claim.joint and claim.intersect:
            raise InputError("Choose joint or intersect. To run both, list two entries under tests.")
        sets = [columns] if claim.joint or claim.intersect else [(column,) for column in columns]
        criteria = claim.criteria or (list(CRITERIA) if self.label else ["statistical_parity"])
        hypotheses = []
        for attributes in sets:
            for criterion in dict.fromkeys(criteria):
                joint = claim.joint and len(attributes) > 1
                arguments = (criterion, attributes, joint, claim.tolerance, claim.sided, claim.min_ratio)
                hypothesis = Hypothesis(*arguments, compare=claim.compare)
                if hypothesis.needs_label and not self.label:
                    raise InputError(f"{criterion} needs the true outcome. Name its column with --label.")
                if claim.name:
                    alone = len(sets) * len(criteria) == 1
                    hypothesis = Hypothesis(
                        *arguments,
                        claim.name if alone else f"{claim.name}, {hypothesis.title}",
                        claim.compare,
                    )
                hypotheses.append(hypothesis)
        return hypotheses
