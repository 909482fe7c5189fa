"""The columns that an audit reads, so that a reader can pass over the rest."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

from fairot_spark.base.text import fold
from fairot_spark.config.rules import CoreKeys

TWIN = re.compile(r"#\d+$")  # columns that share a name are told apart as score#1, score#2


@dataclass(frozen=True)
class Wanted:
    names: tuple[str, ...] = ()
    where: str | None = None
    everything: bool = False
    # For files with value labels, by folded name: the columns whose values are names and not amounts, each
    # with the values that the config spells out; and those of them where 1 is taken for yes.
    categories: Mapping[str, Sequence[str]] = field(default_factory=dict)
    yes_or_no: frozenset[str] = frozenset()
    # The attributes in which the usual words for "not known" hold, each with the values named as unknown.
    attributes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    deciding: frozenset[str] = frozenset()  # the columns that decisions are computed from

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    @staticmethod
    def given(names: Iterable[str], where: str | None) -> Wanted:
        return replace(names, where=where) if isinstance(names, Wanted) else Wanted(tuple(names), where)

    @staticmethod
    def of(config: CoreKeys, features: Iterable[str], levels: Mapping[str, Iterable[str]]) -> Wanted:
        """`levels` are those of the model's categorical features."""
        outcomes = config.yes_or_no
        named = config.categorical | outcomes
        named |= {column: list(values) for column, values in levels.items()}
        for column, group in config.attributes.items():
            if not group.bands:
                named[column] = [value for values in (group.merge or {}).values() for value in values]
                named[column] += [group.reference] if group.reference else []
        features = list(features)
        return Wanted(
            tuple(dict.fromkeys([*features, *config.columns])),
            config.where,
            categories={fold(c): [*values, *(config.unknown_in(c) or ())] for c, values in named.items()},
            yes_or_no=frozenset(fold(column) for column, values in outcomes.items() if not values),
            attributes={
                fold(c): config.unknown_in(c) or () for c in config.attributes if config.unknown_in(c) != []
            },
            deciding=frozenset(fold(c) for c in (*features, config.score, config.threshold_column) if c),
        )

    def also(self, names: Iterable[str]) -> Wanted:
        return replace(self, names=tuple(dict.fromkeys([*names, *self.names])))

    def among(self, columns: Iterable[str]) -> list[str]:
        """Those that a name, a nested name or the filter could mean. Too many do no harm."""
        roots = {
            _loosely(name[: end.start()]) for name in self.names for end in re.finditer(r"[.\[#]|$", name)
        }
        words = (self.where or "").replace("``", "`").casefold()
        return [
            column
            for column in columns
            if self.everything
            or _loosely(TWIN.sub("", column)) in roots
            or _is_word(TWIN.sub("", column), words)
        ]


def _loosely(name: str) -> str:
    return fold(name).replace(" ", "_")  # as LightGBM stores a name


def _is_word(name: str, text: str) -> bool:
    name = name.casefold()
    return name in text and bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text))


def told_apart(names: Sequence[str]) -> list[str]:
    counts, numbers = Counter(names), {name: count(1) for name in names}
    return [f"{name}#{next(numbers[name])}" if counts[name] > 1 else name for name in names]
