"""The keys that name a column together with what its values mean."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, field_validator

from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.base.flag_words import column_and_value
from fairot_spark.base.text import as_text, fold
from fairot_spark.config.proxies import check_groups
from fairot_spark.config.strict import Many, Number, Strict, Text, as_list, as_pairs


def _one_or_more(given: Any) -> str | list[str]:
    """One value stays plain, as a config's hash and the `runs` table have always had it."""
    items = as_list(given)
    if not items or any(item is None or isinstance(item, (Mapping, list, tuple)) for item in items):
        raise InputError("Give a value, or a list of values.")
    values = list(dict.fromkeys(str(as_text(item)) for item in items))
    return values[0] if len(values) == 1 else values


OneOrMore = Annotated[Any, BeforeValidator(lambda given: given if given is None else _one_or_more(given))]


def values_of(given: str | list[str] | None) -> list[str]:
    return [] if given is None else as_list(given)


def column_and(key: str, short: Any) -> dict[str, Any]:
    column, value = column_and_value(str(short))
    return {"column": column, key: None if value is None else value.strip()}


class Group(Strict):
    synonyms: ClassVar[dict[str, str]] = {"name": "column"}
    column: Text
    reference: Text | None = None
    bands: Annotated[list[Number], Many] | None = None
    merge: dict[Text, Annotated[list[Text], Many]] | None = None  # a group's name, and its codes or bands
    # Of a proxy attribute, which `column` only names: each group, and the columns that sum to its chance.
    probabilities: dict[Text, Annotated[list[Text], Many]] | None = None
    shares: dict[Text, Number] | None = None  # each group's, in the population that those were made for

    @field_validator("probabilities")
    @classmethod
    def _whole(cls, columns: dict[str, list[str]]) -> dict[str, list[str]]:
        check_groups(columns)
        return columns

    @classmethod
    def spelled_out(cls, short: Any) -> Any:
        return column_and("reference", short)

    @field_validator("bands")
    @classmethod
    def _rising(cls, edges: list[float]) -> list[float]:
        if not 0 < len(edges) <= 100 or edges != sorted(set(edges)):
            raise InputError("Give 1 to 100 band edges in rising order, such as [40] or [25, 40, 60].")
        return edges

    @field_validator("merge")
    @classmethod
    def _one_group_each(cls, merge: dict[str, list[str]]) -> dict[str, list[str]]:
        merged_into: dict[str, str] = {}
        for name, values in merge.items():
            if not name.strip() or not values:
                raise InputError("Give each merged group a name and its values, such as {Asian: [21, 22]}.")
            for value in values:
                if merged_into.setdefault(fold(value), name) != name:
                    both = listed([merged_into[fold(value)], name])
                    raise InputError(
                        f"The value {quoted(value)} is merged into two groups, {both}. Keep one."
                    )
        return merge


def group_entries(given: Any) -> list[Any]:
    """Spell out `{sex: male, age: {bands: 40}}`, which has a group for each key."""
    entries = []
    for entry in as_list(given):
        if isinstance(entry, dict) and not set(entry) & set(Group.model_fields):
            entries += [
                {"column": column, **(rest if isinstance(rest, dict) else {"reference": rest})}
                for column, rest in entry.items()
            ]
        else:
            entries.append(entry)
    return entries


class Decision(Strict):
    column: Text
    favorable: OneOrMore = None

    @classmethod
    def spelled_out(cls, short: Any) -> Any:
        parts = [cls.model_validate(p) if isinstance(p, Mapping) else p for p in as_list(short)]
        named = [p.model_dump() if isinstance(p, cls) else column_and("favorable", p) for p in parts]
        columns = {fold(entry["column"]): entry["column"] for entry in named}
        if len(columns) != 1:
            raise InputError(
                f"--decision names the columns {listed(columns.values()) or 'none'}. An audit has one: "
                "repeat --decision only to name more of its favorable values."
            )
        values = [value for entry in named for value in values_of(entry["favorable"])]
        return {"column": named[0]["column"], "favorable": values or None}

    @property
    def favorable_values(self) -> list[str]:
        """Empty where the column's own yes, true or 1 is meant."""
        return values_of(self.favorable)


def unknown_values(given: Any) -> dict[str, list[Any]]:
    """Per column, the values that mean "missing". `sex=` or an empty list names none."""
    by_column: dict[str, list[Any]] = {}
    for column, values in as_pairs(given, "--unknown takes a column, '=' and a value, as in sex=U."):
        # YAML reads a bare NULL as no value at all.
        named = ["NULL" if value is None else value for value in as_list(values)]
        by_column.setdefault(str(column).strip(), []).extend(value for value in named if value != "")
    return by_column
