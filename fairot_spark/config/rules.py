"""Which keys need each other, and which exclude each other. A key that could have no effect is refused."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import ValidationInfo, model_validator

from fairot_spark.base import limits
from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.text import fold
from fairot_spark.config.hypothesis import OF_SCORES, Hypothesis
from fairot_spark.config.proxies import check_supported, shares_of
from fairot_spark.config.schema import Keys, told_apart

Rules = Iterator[tuple[Any, str]]  # what must hold, and what to say if it does not


class CoreKeys(Keys):
    """The shared keys with their rules. Each analysis adds its own of both."""

    def rules(self) -> Rules:
        for rules in (_counts, _decisions, _thresholds, _groups, _values, _criteria):
            yield from rules(self)

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> CoreKeys:
        for holds, message in self.rules():
            if not holds:
                raise InputError(message)
        self._check_proxies()
        if self.model is None:
            self.check_unknown_columns(self.columns)
        # A flag that overrides every entry under `tests` can make two of them one.
        listed = (
            self.listed_hypotheses()
            if info.context != "overridden"
            else list(dict.fromkeys(self.listed_hypotheses()))
        )
        titles = Counter(hypothesis.title for hypothesis in told_apart(listed))
        if repeated := [title for title, count in titles.items() if count > 1]:
            raise InputError(
                f"The test {quoted(repeated[0])} is listed twice. Remove one, or give it a name."
            )
        return self

    def _check_proxies(self) -> None:
        if unneeded := [name for name, group in self.attributes.items() if group.shares is not None]:
            raise InputError(
                f"{quoted(unneeded[0])} has shares, which go only with probabilities. Remove them."
            )
        if self.calibrated and not self.proxies:
            raise InputError("--calibrated speaks of probabilities, and no attribute has any. Remove it.")
        for name, group in self.proxies.items():
            if group.shares is not None:
                shares_of(list(group.probabilities or {}), group.shares, name)
            # Beside an attribute of known groups, a minimum size is that one's.
            given = {
                "merge": group.merge,
                "bands": group.bands,
                "min_group_size": self.min_group_size and not self.attributes,
            }
            tested = [hypothesis for hypothesis in self.hypotheses if name in hypothesis.attributes]
            for hypothesis in tested or [Hypothesis("statistical_parity", (name,))]:
                check_supported(hypothesis, name, self.method, given)

    def check_unknown_columns(self, used: Sequence[str]) -> None:
        for column in self.unknown:
            if fold(column) not in map(fold, used):
                raise InputError(
                    f"--unknown names {quoted(column)}, which this audit does not read. "
                    f"{suggestion(column, used)} To leave rows out by another column, use --where."
                )


def _counts(keys: Keys) -> Rules:
    yield (keys.selected is None) == (keys.applicants is None), "--selected and --applicants go together."
    if keys.selected is not None:
        for key in ("score", "decision", "model", "distance", "frequency_weight", "sampling_weight"):
            yield (
                getattr(keys, key) is None,
                f"With --selected each row is a count, so remove --{key.replace('_', '-')}.",
            )
        yield (
            not keys.has_outcomes,
            "--amount, --levels and --stage need a row per person, or a --frequency-weight. Remove "
            "--selected.",
        )


def _decisions(keys: Keys) -> Rules:
    scored, modeled = keys.score is not None, keys.model is not None
    yield (
        scored or keys.decides or keys.has_outcomes,
        "Say where decisions come from: --score, --decision, --model, or --selected with --applicants. For "
        "another kind of outcome, use --amount, --levels or --stage.",
    )
    yield (
        keys.decides or keys.form != "ll144",
        "The form ll144 is about a --decision, a --model or a --score.",
    )
    yield not (scored and modeled), "Give a --score or a --model, not both."
    yield not (keys.distance and (scored or modeled)), "A distance goes with --decision alone."
    yield keys.decision or keys.distance is None, "A distance goes with --decision alone."
    yield (
        keys.decision or keys.has_outcomes or keys.blank_decision is None,
        "--blank-decision needs a --decision.",
    )
    yield keys.label or keys.positive is None, "--positive needs a --label."


def _thresholds(keys: Keys) -> Rules:
    scored, modeled = keys.score is not None, keys.model is not None
    cuts = sum(cut is not None for cut in (keys.threshold, keys.threshold_column, keys.top))
    yield cuts <= 1, "Give one --threshold or --top, not both."
    yield (
        cuts or not scored or _asked(keys) & set(OF_SCORES),
        "A score needs its --threshold, or --top. To audit the score itself, use --criterion calibration or "
        "--criterion auc with a --label, or compare its means with --amount.",
    )
    yield scored or modeled or keys.threshold is None, "A threshold needs a --score or a --model."
    yield scored or modeled or keys.top is None, "--top needs a --score or a --model."
    yield (
        scored or keys.threshold_column is None,
        f"The threshold {quoted(keys.threshold_column)} is no number. A threshold per row needs a --score.",
    )
    yield (
        scored or modeled or keys.favorable == "high",
        "For a decision column, use --decision COL=FAVORABLE.",
    )
    yield (
        keys.favorable in ("high", "low") or keys.top is None,
        f"--favorable {keys.favorable} goes with a --threshold. With --top, ties are all in: use high or "
        "low.",
    )


def _asked(keys: Keys) -> set[Any]:
    return {criterion for claim in (keys, *keys.tests) for criterion in claim.criteria}


def _criteria(keys: Keys) -> Rules:
    for hypothesis in keys.listed_hypotheses():
        name = hypothesis.criterion_name
        if name in OF_SCORES:
            yield keys.score or keys.model, f"{name} is about a score. Name its column with --score."
        elif hypothesis.outcome is None:
            yield keys.decides, f"{name} is about decisions. Give a --decision, or a --score and --threshold."
        if not hypothesis.of_decisions or hypothesis.controlled:
            yield (
                not hypothesis.joint,
                f"--joint asks for one plan that meets all attributes, and {quoted(hypothesis.title)} is "
                "judged by its gaps. Test each attribute alone, or use --intersect.",
            )
    if not keys.tests_plain_decisions:
        yield (
            keys.method in ("auto", "score"),
            f"--method {keys.method} is a law of the projection without controls, which none of these tests "
            "has. Remove it.",
        )
    if not keys.decides and keys.label:
        yield _asked(keys), "A --label is for decisions and scores. Give one of those, or remove it."


def _groups(keys: Keys) -> Rules:
    yield (
        not (keys.frequency_weight and keys.sampling_weight),
        "Give frequency or sampling weights, not both.",
    )
    yield len(keys.attributes) <= limits.ATTRIBUTES, f"One run takes at most {limits.ATTRIBUTES} attributes."
    yield keys.min_group_size or keys.small_groups == "pool", "--small-groups drop needs a --min-group-size."


def _values(keys: Keys) -> Rules:
    named = [(keys.label, keys.positive_values, "--positive")]
    named += [(keys.decision.column, keys.decision.favorable_values, "--decision")] if keys.decision else []
    for column, group in keys.attributes.items():
        named.append((column, [group.reference] if group.reference else [], "--group"))
        named += [(column, values, "--merge") for values in (group.merge or {}).values()]
    for name, values, flag in named:
        missing = {fold(value) for value in keys.unknown_in(name or "") or []}
        for value in values:
            yield (
                fold(value) not in missing,
                f"{quoted(value)} in {quoted(name)} is named by both {flag} and --unknown. Keep one.",
            )
