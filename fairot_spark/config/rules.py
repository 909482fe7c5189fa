"""Which keys need each other, and which exclude each other. A key that could have no effect is refused."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from fairot_spark.base import limits
from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.text import fold
from fairot_spark.config.challengers import challenger_rules
from fairot_spark.config.proxies import check_proxies

if TYPE_CHECKING:
    from fairot_spark.config.schema import Config

Rules = Iterator[tuple[Any, str]]  # what must hold, and what to say if it does not


def check_rules(config: Config) -> None:
    for rules in (_counts, _decisions, _thresholds, _groups, _values, challenger_rules):
        for holds, message in rules(config):
            if not holds:
                raise InputError(message)
    check_proxies(config)
    if config.model is None:
        check_unknown_columns(config, config.columns)


def check_unknown_columns(config: Config, used: Sequence[str]) -> None:
    for column in config.unknown:
        if fold(column) not in map(fold, used):
            raise InputError(
                f"--unknown names {quoted(column)}, which this audit does not read. "
                f"{suggestion(column, used)} To leave rows out by another column, use --where."
            )


def _counts(c: Config) -> Rules:
    yield (c.selected is None) == (c.applicants is None), "--selected and --applicants go together."
    if c.selected is not None:
        for key in ("score", "decision", "model", "distance", "frequency_weight", "sampling_weight"):
            yield (
                getattr(c, key) is None,
                f"With --selected each row is a count, so remove --{key.replace('_', '-')}.",
            )


def _decisions(c: Config) -> Rules:
    scored, modeled = c.score is not None, c.model is not None
    yield (
        scored or modeled or c.decision or c.selected,
        "Say where decisions come from: --score, --decision, --model, or --selected with --applicants.",
    )
    yield not (scored and modeled), "Give a --score or a --model, not both."
    yield not (c.distance and (scored or modeled)), "A distance goes with --decision alone."
    yield c.decision or c.blank_decision is None, "--blank-decision needs a --decision."
    yield c.label or c.positive is None, "--positive needs a --label."


def _thresholds(c: Config) -> Rules:
    scored, modeled = c.score is not None, c.model is not None
    cuts = sum(cut is not None for cut in (c.threshold, c.threshold_column, c.top))
    yield cuts <= 1, "Give one --threshold or --top, not both."
    yield cuts or not scored, "A score needs its --threshold, or --top."
    yield scored or modeled or c.threshold is None, "A threshold needs a --score or a --model."
    yield scored or c.top is None, "--top needs a --score."
    yield (
        scored or c.threshold_column is None,
        f"The threshold {quoted(c.threshold_column)} is no number. A threshold per row needs a --score.",
    )
    yield scored or modeled or c.favorable == "high", "For a decision column, use --decision COL=FAVORABLE."
    yield (
        c.favorable in ("high", "low") or c.top is None,
        f"--favorable {c.favorable} goes with a --threshold. With --top, ties are all in: use high or low.",
    )
    yield scored or not c.sweep, "A sweep needs a --score."
    yield (
        not c.sweep or c.threshold is not None,
        "A sweep tries other values of one --threshold, so it cannot go with --top or a threshold per row. "
        "Set --sweep false.",
    )


def _groups(c: Config) -> Rules:
    yield not (c.frequency_weight and c.sampling_weight), "Give frequency or sampling weights, not both."
    yield len(c.attributes) <= limits.ATTRIBUTES, f"One run takes at most {limits.ATTRIBUTES} attributes."
    yield c.min_group_size or c.small_groups == "pool", "--small-groups drop needs a --min-group-size."


def _values(c: Config) -> Rules:
    named = [(c.label, c.positive_values, "--positive")]
    named += [(c.decision.column, c.decision.favorable_values, "--decision")] if c.decision else []
    for column, group in c.attributes.items():
        named.append((column, [group.reference] if group.reference else [], "--group"))
        named += [(column, values, "--merge") for values in (group.merge or {}).values()]
    for name, values, flag in named:
        missing = {fold(value) for value in c.unknown_in(name or "") or []}
        for value in values:
            yield (
                fold(value) not in missing,
                f"{quoted(value)} in {quoted(name)} is named by both {flag} and --unknown. Keep one.",
            )
