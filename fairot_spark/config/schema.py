"""The keys that all analyses share. The command's flags are derived from here."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from decimal import Decimal
from itertools import product
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, field_validator, model_validator

from fairot_spark.base import limits
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.text import as_text, fold
from fairot_spark.config.columns import Decision, Group, OneOrMore, group_entries, unknown_values, values_of
from fairot_spark.config.flags import Flag
from fairot_spark.config.forms import FormKeys
from fairot_spark.config.hypothesis import CRITERIA, EVERY_CRITERION, Hypothesis, first_name
from fairot_spark.config.run_ids import check_run_id
from fairot_spark.config.sources import Input, Join, Path
from fairot_spark.config.strict import ColumnName, Hyphenated, Keyword, Many, Number, Strict, Text

_MEANT_AS_A_NUMBER = re.compile(r"[\d\s.,+\-−%$€£]*(e[+-]?\d+)?|[+-]?(nan|inf(inity)?)", re.I)


class Claim(Strict):
    """The keys that say what to test. They stand at the top of a config, and again under `tests`."""

    synonyms: ClassVar[dict[str, str]] = {"group": "groups", "criterion": "criteria"}
    name: Annotated[Text | None, Flag("output", "NAME", "runs with one name form one history")] = None
    groups: Annotated[
        list[Group],
        BeforeValidator(group_entries),
        Flag(
            "groups",
            "COL[=REFERENCE]",
            "a protected attribute, and the group to compare with; default: the largest",
            "group",
            repeatable=True,
        ),
    ] = Field(default_factory=list)
    joint: Annotated[bool, Flag("groups", "", "one test, and one plan, for all attributes together")] = False
    intersect: Annotated[bool, Flag("groups", "", "test the combinations, such as Black women")] = False
    criteria: Annotated[
        list[Any],
        Many,
        Flag(
            "tests",
            "NAME",
            f"{', '.join(EVERY_CRITERION)}; default: the first four",
            "criterion",
            repeatable=True,
        ),
    ] = Field(default_factory=list)
    tolerance: Annotated[Number | None, Flag("tests", "E", "allow a gap of at most E; 0.05 is 5 points")] = (
        None
    )
    sided: Annotated[
        Literal["one", "two"],
        Keyword,
        Flag("tests", "one|two", "two (default) limits a gap either way; one only how far a group is behind"),
    ] = "two"
    min_ratio: Annotated[
        Number | None, Flag("tests", "R", "require R times the other's rate; 0.8 is the four-fifths rule")
    ] = None
    compare: Annotated[
        Literal["reference", "all"] | None,
        Keyword,
        Flag(
            "tests",
            "reference|all",
            "between whom the limit holds; default: all, for a ratio or a one-sided limit with no named "
            "reference",
        ),
    ] = None

    @field_validator("criteria")
    @classmethod
    def _criterion_names(cls, criteria: list[Any]) -> list[Any]:
        named = [re.sub(r"[ -]", "_", c.strip().lower()) if isinstance(c, str) else c for c in criteria]
        named = list(map(first_name, named))
        for criterion in named:
            Hypothesis(str(criterion) if isinstance(criterion, (dict, list)) else criterion, ())
        return named

    def limiting(self, criterion: Any, **changes: Any) -> Hypothesis:
        """A test under this claim's limit."""
        limit = {key: getattr(self, key) for key in ("tolerance", "sided", "min_ratio", "compare")}
        return Hypothesis(criterion, **{"attributes": (), **limit, **changes})


class Keys(FormKeys, Claim):
    input: Input | None = None
    where: Annotated[Text | None, Flag("input", "SQL", "audit only these rows")] = None
    join: Annotated[list[Join], Many] = Field(default_factory=list)
    decimal: Annotated[
        Literal[".", ","] | None,
        Flag("input", ".|,", "the decimal mark of numbers stored as text; default: detected"),
    ] = None
    unknown: Annotated[
        dict[Text, list[Text]],
        BeforeValidator(unknown_values),
        Flag(
            "input",
            "COL=VALUE",
            "this value means 'missing' in that column; COL= alone turns the usual spellings off",
            repeatable=True,
        ),
    ] = Field(default_factory=dict)

    score: Annotated[ColumnName | None, Flag("decisions", "COL", "decide from this score")] = None
    threshold: Annotated[
        Number | None, Flag("decisions", "X|COL", "the score's threshold, or a column with one per row")
    ] = None
    threshold_column: ColumnName | None = None  # what a `threshold` that is no number becomes
    scores_only: bool | None = (
        None  # the form ll144 of a score with no threshold, which the median stands in for
    )
    top: Annotated[
        Text | None,
        Flag(
            "decisions", "N|P%", "instead of a threshold: the best rows per segment or stratum, ties all in"
        ),
    ] = None
    favorable: Annotated[
        Literal["high", "low", "at-most", "above"],
        Hyphenated,
        Flag(
            "decisions",
            "high|low|at-most|above",
            "favorable is score >= threshold (high, the default), < (low), <= (at-most) or > (above)",
        ),
    ] = "high"
    decision: Annotated[
        Decision | None,
        Flag(
            "decisions",
            "COL[=FAVORABLE]",
            "recorded decisions, and the favorable value; beside a score or a model, they only show "
            "overrides",
            repeatable=True,
        ),
    ] = None
    blank_decision: Annotated[
        Literal["unknown", "unfavorable"] | None,
        Keyword,
        Flag("decisions", "unfavorable|unknown", "an empty decision is a no, or leaves its row out"),
    ] = None
    distance: Annotated[
        ColumnName | None,
        Flag("decisions", "COL", "each recorded decision's distance to the boundary; default: 1"),
    ] = None
    model: Annotated[
        Any,
        Flag("decisions", "FILE", "a model file, a saved XGBoost or LightGBM model, or a scorecard table"),
    ] = None
    selected: Annotated[
        ColumnName | None, Flag("decisions", "COL", "for a table of counts: how many were selected")
    ] = None
    applicants: Annotated[
        ColumnName | None, Flag("decisions", "COL", "for a table of counts: how many applied")
    ] = None
    label: Annotated[
        ColumnName | None, Flag("decisions", "COL", "the true outcome, such as whether a loan was repaid")
    ] = None
    positive: Annotated[
        OneOrMore, Flag("decisions", "VALUE", "a label that merits the favorable decision", repeatable=True)
    ] = None

    tests: Annotated[list[Claim], Many] = Field(default_factory=list)
    method: Annotated[
        Literal["auto", "limit", "score", "paper"],
        Keyword,
        Flag("tests", "auto|limit|score|paper", "how the p-value is found; default: auto"),
    ] = "auto"
    alpha: Annotated[
        Number, Field(gt=0, lt=1), Flag("tests", "A", "the significance level; default: 0.05")
    ] = 0.05
    correction: Annotated[
        Literal["holm", "bh", "none"],
        Keyword,
        Flag("tests", "holm|bh|none", "how p-values allow for the number of tests; default: holm"),
    ] = "holm"

    segment: Annotated[
        ColumnName | None, Flag("groups", "COL", "repeat each test for each value, and pool it across them")
    ] = None
    strata: Annotated[ColumnName | None, Flag("groups", "COL", "compare groups only within each value")] = (
        None
    )
    cluster: Annotated[
        ColumnName | None,
        Flag("groups", "COL", "rows that share a value, such as a person or a branch, are one unit"),
    ] = None
    frequency_weight: Annotated[
        ColumnName | None, Flag("groups", "COL", "each row stands for this many identical rows")
    ] = None
    sampling_weight: Annotated[
        ColumnName | None, Flag("groups", "COL", "each row is one observation, with this survey weight")
    ] = None
    calibrated: Annotated[
        bool,
        Flag("groups", "", "the probabilities are right for these rows, so they can show a limit to hold"),
    ] = False
    min_group_size: Annotated[
        int,
        Field(ge=0),
        Flag("groups", "N", "set aside groups with fewer rows, unless they are the reference"),
    ] = 0
    small_groups: Annotated[
        Literal["pool", "drop"],
        Keyword,
        Flag("groups", "pool|drop", "pool such groups into one (default), or leave them out"),
    ] = "pool"

    output: Annotated[
        Path | None, Flag("output", "DIR", "the audit folder; the command's default is audits")
    ] = None
    run_id: Annotated[
        Text | None,
        Flag("output", "ID", "a name for this run, so that a retry adds nothing; default: generated"),
    ] = None
    replace: Annotated[bool, Flag("output", "", "overwrite a complete run with this id")] = False
    as_of: Annotated[date | None, Flag("output", "DATE", "the date that the data describe")] = None
    id: Annotated[
        ColumnName | None,
        Flag("output", "COL", "the rows' key; it is checked for repeats, and names the plan's rows"),
    ] = None
    engine: Annotated[
        Literal["auto", "local", "spark"],
        Keyword,
        Flag("output", "auto|local|spark", "what reads the rows; default: auto"),
    ] = "auto"
    driver_budget: Annotated[
        int,
        Field(ge=8, le=limits.PIECES),
        Flag(
            "output",
            "N",
            "about the most values that one scan brings to the driver; less costs scans, never exactness",
        ),
    ] = 1_000_000

    @classmethod
    def canonical(cls, data: Mapping[Any, Any]) -> dict[str, Any]:
        spelled = super().canonical(data)
        threshold = spelled.get("threshold")
        if isinstance(threshold, str) and not _MEANT_AS_A_NUMBER.fullmatch(threshold.strip()):
            if "threshold_column" in spelled:
                raise InputError("Give threshold or threshold_column, not both.")
            spelled["threshold_column"] = spelled.pop("threshold").strip()
        return spelled

    @model_validator(mode="before")
    @classmethod
    def _median_for_a_threshold(cls, data: Any) -> Any:
        keys = cls.canonical(data) if isinstance(data, Mapping) else {}
        decided = keys.keys() & {"threshold", "threshold_column", "top", "decision", "strata"}
        if str(keys.get("form")).lower() == "ll144" and "score" in keys and not decided:
            return keys | {"top": "50%", "scores_only": True}
        return data

    @field_validator("run_id")
    @classmethod
    def _safe_run_id(cls, run_id: str) -> str:
        return check_run_id(run_id)

    @field_validator("top", mode="before")
    @classmethod
    def _rows_or_percent(cls, value: Any) -> str:
        text = str(as_text(value)).replace(" ", "")
        rows = re.fullmatch(r"0*[1-9][0-9]{0,17}", text)
        percent = re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)%", text)
        if not rows and not (percent and 0 < Decimal(percent[1]) <= 100):
            raise InputError(f"{quoted(value)} is no number of rows or percent. Write --top 50 or --top 10%.")
        return text

    @property
    def attributes(self) -> dict[str, Group]:
        """Those whose groups are known."""
        return {name: group for name, group in self._groups().items() if not group.probabilities}

    @property
    def proxies(self) -> dict[str, Group]:
        return {name: group for name, group in self._groups().items() if group.probabilities}

    def _groups(self) -> dict[str, Group]:
        groups: dict[str, Group] = {}
        for group in (group for claim in (self, *self.tests) for group in claim.groups):
            known = groups.setdefault(group.column, group.model_copy())
            for key in ("reference", "bands", "merge", "probabilities", "shares"):
                old, new = getattr(known, key), getattr(group, key)
                if None not in (old, new) and old != new:
                    raise InputError(
                        f"Attribute {quoted(group.column)} has two values for its {key}. Keep one."
                    )
                setattr(known, key, new if old is None else old)
        return groups

    @property
    def columns(self) -> list[str]:
        """Every column that has a role, but for a model's features."""
        names = [*self.attributes, self.label, self.score, self.threshold_column, self.distance]
        names += [self.decision.column if self.decision else None, self.selected, self.applicants]
        names += [
            self.segment,
            self.strata,
            self.cluster,
            self.frequency_weight,
            self.sampling_weight,
            self.id,
        ]
        names += [
            c for g in self.proxies.values() for columns in (g.probabilities or {}).values() for c in columns
        ]
        names += [key for join in self.join for key in join.on]
        return list(dict.fromkeys(name for name in names if name))

    @property
    def yes_or_no(self) -> dict[str, list[str]]:
        """The columns with two outcomes, and the values that are named as the good one."""
        columns = {self.label: self.positive_values} if self.label else {}
        return columns | ({self.decision.column: self.decision.favorable_values} if self.decision else {})

    @property
    def categorical(self) -> dict[str, list[str]]:
        """The other columns whose values are names and not amounts, and those that the keys spell out."""
        return {column: [] for column in (self.segment, self.strata) if column}

    @property
    def positive_values(self) -> list[str]:
        return values_of(self.positive)

    def unknown_in(self, column: str) -> list[str] | None:
        """The values named as missing. None if the column is not listed; empty turns the defaults off."""
        lists = [values for name, values in self.unknown.items() if fold(name) == fold(column)]
        return [value for values in lists for value in values] if lists else None

    @property
    def top_rows(self) -> int | None:
        return int(self.top) if self.top and not self.top.endswith("%") else None

    @property
    def top_share(self) -> Decimal | None:
        return Decimal(self.top[:-1]) / 100 if self.top and self.top.endswith("%") else None

    @property
    def high_is_favorable(self) -> bool:
        return self.favorable in ("high", "above")

    @property
    def threshold_is_favorable(self) -> bool:
        return self.favorable in ("high", "at-most")

    @property
    def weights(self) -> str | None:
        if self.frequency_weight or self.applicants:
            return "frequency"
        return "sampling" if self.sampling_weight else None

    @property
    def hypotheses(self) -> list[Hypothesis]:
        return told_apart(list(dict.fromkeys(self.listed_hypotheses())))

    @property
    def score_decides(self) -> bool:
        return self.score is not None and (self.threshold, self.threshold_column, self.top) != (None,) * 3

    @property
    def decides(self) -> bool:
        """Whether the rows have a yes-or-no decision."""
        return self.score_decides or (self.model, self.decision, self.selected) != (None,) * 3

    @property
    def controlled(self) -> bool:
        return False

    @property
    def tests_plain_decisions(self) -> bool:
        return any(h.of_decisions and not h.controlled for h in self.listed_hypotheses())

    @property
    def has_outcomes(self) -> bool:
        """Whether something other than decisions and scores is audited."""
        return False

    def outcome_hypotheses(self, claim: Claim) -> list[Hypothesis]:
        """The tests of those outcomes under this claim's limit, still without attributes."""
        return []

    def listed_hypotheses(self) -> list[Hypothesis]:
        claims = [self._inheriting(entry) for entry in self.tests or [Claim()]]
        of_outcomes = (
            replace(hypothesis, attributes=attributes, controlled=self.controlled)
            for claim in claims
            for hypothesis in self.outcome_hypotheses(claim)
            for attributes in _attribute_sets(claim, claim.intersect)
        )
        return [*(h for claim in claims for h in self._hypotheses(claim)), *dict.fromkeys(of_outcomes)]

    def _inheriting(self, entry: Claim) -> Claim:
        """An entry of `tests` inherits the keys that it leaves out."""
        given = set(entry.model_fields_set)
        for exclusive in ({"tolerance", "min_ratio"}, {"joint", "intersect"}):
            given |= exclusive if given & exclusive else set()
        claim = entry.model_copy(
            update={key: getattr(self, key) for key in set(Claim.model_fields) - given - {"name"}}
        )
        if not claim.groups:
            raise InputError("Name a protected attribute with --group COLUMN.")
        if claim.joint and claim.intersect:
            raise InputError("Choose joint or intersect. To run both, list two entries under tests.")
        return claim

    def _hypotheses(self, claim: Claim) -> list[Hypothesis]:
        sets, criteria = _attribute_sets(claim, claim.joint or claim.intersect), claim.criteria
        if self.decides and not criteria:
            criteria = list(CRITERIA) if self.label else ["statistical_parity"]
        hypotheses = []
        for attributes, criterion in product(sets, dict.fromkeys(criteria)):
            joint = claim.joint and len(attributes) > 1
            hypothesis = claim.limiting(criterion, attributes=attributes, joint=joint)
            if hypothesis.needs_label and not self.label:
                raise InputError(f"{criterion} needs the true outcome. Name its column with --label.")
            hypothesis = replace(hypothesis, controlled=self.controlled and hypothesis.of_decisions)
            if claim.name:
                alone = len(sets) * len(criteria) == 1
                hypothesis = replace(hypothesis, name=claim.name + ("" if alone else f", {hypothesis.title}"))
            hypotheses.append(hypothesis)
        return hypotheses


def _attribute_sets(claim: Claim, together: bool) -> list[tuple[str, ...]]:
    columns = tuple(dict.fromkeys(group.column for group in claim.groups))
    return [columns] if together else [(column,) for column in columns]


def told_apart(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    titles = Counter(hypothesis.title for hypothesis in hypotheses)
    return [
        replace(h, name=f"{h.title}, compare {h.compare}") if h.compare and titles[h.title] > 1 else h
        for h in hypotheses
    ]
