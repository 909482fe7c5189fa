"""Lay flags over a config's keys. A flag wins wherever the key stands, under `tests` too."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from fairot_spark.analyses.keys import Config
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.flag_words import comma_separated, to_type
from fairot_spark.base.text import fold
from fairot_spark.config.columns import Group, group_entries, unknown_values
from fairot_spark.config.flags import SECTIONS, Flag, flags_of
from fairot_spark.config.schema import Claim
from fairot_spark.config.sources import Input, reader_options
from fairot_spark.config.strict import as_list, as_pairs, validated

# Short ways to set a key of one of the `groups`.
GROUP_FLAGS = {
    "bands": Flag("groups", "COL=EDGES", "cut a number, as in age=40 or age=25,40,60", repeatable=True),
    "merge": Flag(
        "groups", "COL=NAME:VALUES", "codes or bands as one group: race=Asian:21,22", repeatable=True
    ),
    "probabilities": Flag(
        "groups", "NAME=GROUP:COL", "estimated groups: race=Black:p_black", repeatable=True
    ),
    "shares": Flag(
        "groups",
        "NAME=GROUP:SHARE",
        "recalibrate them from their population's: race=Black:0.12",
        repeatable=True,
    ),
}
_CUTS = ("threshold", "threshold_column", "top")
_COUNTS = ("selected", "applicants")
_PER_PERSON = ("score", *_CUTS, "favorable", "sweep", "model", "decision", "blank_decision", "distance")
_WEIGHTS = ("frequency_weight", "sampling_weight")
# A flag also wins over the keys that could not stand beside it.
_DISPLACES = {
    "score": ("model", "distance", *_COUNTS),
    "model": ("score", *_CUTS, "favorable", "distance", "sweep", *_COUNTS),
    "distance": ("score", *_CUTS, "model", "sweep", "favorable"),
    "decision": _COUNTS,
    "threshold": _CUTS,
    **dict.fromkeys(("threshold_column", "top"), (*_CUTS, "sweep")),
    **dict.fromkeys(_COUNTS, (*_PER_PERSON, *_WEIGHTS)),
    **dict.fromkeys(_WEIGHTS, _WEIGHTS),
    "tolerance": ("min_ratio",),
    "min_ratio": ("tolerance",),
    "joint": ("intersect",),
    "intersect": ("joint",),
}
_SOURCES = ("path", "table", "query")
_OF_FILES = ("sheet", "encoding", "delimiter", "no_header", "multiline")
_BAND = re.compile(r"(.+ to )?under .+|.+ and over")

Keys = dict[str, Any]


def every_flag() -> dict[str, Flag]:
    """By key, and in the order of their sections."""
    flags = list(flags_of(Input, Config))
    after = [key for key, _ in flags].index("groups") + 1
    flags[after:after] = GROUP_FLAGS.items()
    return dict(sorted(flags, key=lambda entry: SECTIONS.index(entry[1].section)))


def overlay(config: Mapping[str, Any], given: Mapping[str, Any], what: str) -> Config:
    (keys, own_input, own_shapes), (flags, flag_input, flag_shapes) = _sorted(config), _sorted(given)
    if own_input:
        keys["input"] = _input(keys.get("input"), own_input, wins=False)
    before = dict(keys)
    displaced = {key for flag in flags for key in _DISPLACES.get(flag, ())}
    if "score" in flags and "model" in keys:
        displaced |= {"threshold", "favorable"}  # they were the model's
    keys = {key: value for key, value in keys.items() if key not in displaced}
    if flag_input:
        keys["input"] = _input(keys.get("input"), flag_input, wins=True)
    overridden = (set(flags) | displaced) & set(Claim.model_fields) - {"name"}
    if overridden and "tests" in keys:
        keys["tests"] = [_without(entry, overridden) for entry in as_list(keys["tests"])]
    if "unknown" in keys:
        keys["unknown"] = _still_read(unknown_values(keys["unknown"]), before, keys | flags)
        named = unknown_values(flags.pop("unknown", {}))
        keys["unknown"] = {
            c: v for c, v in keys["unknown"].items() if fold(c) not in map(fold, named)
        } | named
    keys |= flags
    context = "overridden" if overridden else None
    kept = _shapes_in(before) | own_shapes if "groups" in flags else {}
    shapes = (own_shapes if "groups" not in flags else {}) | flag_shapes
    if kept or shapes:
        plain = validated(Config, keys | {"unknown": {}, "calibrated": False}, what, context)
        known = set(map(fold, [*plain.attributes, *plain.proxies]))
        for column, key in shapes:
            if column not in known:
                raise InputError(
                    f"--{key} names {quoted(column)}, which is no attribute. Add --group {to_type(column)}."
                )
        keys = _shaped(keys, kept | shapes, recut=set() if "groups" in flags else set(flag_shapes))
    return validated(Config, keys, what, context)


def _sorted(given: Mapping[str, Any]) -> tuple[Keys, Keys, dict[tuple[str, str], Any]]:
    """The config's own keys; those of its input; and the bands and merges, by column and key."""
    of_audit, of_input = {}, {}
    shapes: dict[tuple[str, str], Any] = {}
    for spelled, value in given.items():
        key = str(spelled).strip().lower().replace("-", "_")
        if key in GROUP_FLAGS:
            shapes |= {} if value is None else _shapes(key, value)
        elif key in Input.model_fields or key in Input.synonyms:
            of_input[spelled] = value
        else:
            of_audit[spelled] = value
    return Config.canonical(of_audit), Input.canonical(of_input), shapes


def _shapes(key: str, given: Any) -> dict[tuple[str, str], Any]:
    usage = f"--{key} takes {GROUP_FLAGS[key].value}: {GROUP_FLAGS[key].help}."
    shapes: dict[tuple[str, str], Any] = {}
    for column, value in as_pairs(given, usage):
        place = (fold(str(column)), key)
        if key == "bands":
            edges = value.split(",") if isinstance(value, str) else value
            if shapes.setdefault(place, edges) != edges:
                raise InputError(f"--bands cuts {quoted(column)} twice. Give all edges at once: age=25,40.")
        elif key == "shares" and isinstance(value, Mapping):
            shapes[place] = dict(value)
        elif key == "shares" and isinstance(value, str) and ":" in value:
            name, _, share = value.rpartition(":")
            shapes.setdefault(place, {})[name.strip()] = share.strip()
        elif isinstance(value, Mapping):
            shapes[place] = {name: as_list(values) for name, values in value.items()}
        elif isinstance(value, str) and ":" in value:
            name, _, values = value.partition(":")
            shapes.setdefault(place, {}).setdefault(name.strip(), []).extend(comma_separated(values))
        else:
            raise InputError(usage)
    return shapes


def _input(old: Any, given: Keys, wins: bool) -> Keys:
    keys = {} if old is None else Input.canonical(old if isinstance(old, Mapping) else {"path": old})
    if not wins and (twice := set(keys) & set(given)):
        raise InputError(f"The key {quoted(min(twice))} is given twice, once under input. Keep one.")
    if wins and set(given) & set(_SOURCES):
        displaced = _SOURCES if "path" in given else (*_SOURCES, *_OF_FILES)
        keys = {key: value for key, value in keys.items() if key not in displaced}
    if "options" in given:
        given = given | {
            "options": reader_options(keys.get("options", {})) | reader_options(given["options"])
        }
    return keys | given


def _without(entry: Any, keys: set[str]) -> Any:
    if not isinstance(entry, Mapping):
        return entry
    return {key: value for key, value in Claim.canonical(entry).items() if key not in keys}


def _still_read(unknown: Keys, before: Keys, after: Keys) -> Keys:
    """What a config says of a column goes with the column, when a flag puts another in its place."""
    with suppress(InputError):  # a config may be complete only with its flags
        old, new = (validated(Config, k | {"unknown": {}}, "config", "overridden") for k in (before, after))
        gone = set(map(fold, old.columns)) - set(map(fold, new.columns))
        return {column: values for column, values in unknown.items() if fold(column) not in gone}
    return unknown


def _claims(keys: Keys) -> list[Keys]:
    return [keys, *(Claim.canonical(e) for e in as_list(keys.get("tests", [])) if isinstance(e, Mapping))]


def _groups(claim: Keys) -> list[Keys]:
    groups = [validated(Group, entry, "config") for entry in group_entries(claim.get("groups", []))]
    return [group.model_dump(exclude_none=True) for group in groups]


def _shapes_in(keys: Keys) -> dict[tuple[str, str], Any]:
    """--group has no way to say these, so it leaves them be."""
    groups = [group for claim in _claims(keys) for group in _groups(claim)]
    return {(fold(g["column"]), key): g[key] for g in groups for key in GROUP_FLAGS if key in g}


def _shaped(keys: Keys, shapes: dict[tuple[str, str], Any], recut: set[tuple[str, str]]) -> Keys:
    top, *tests = claims = _claims(dict(keys))
    shaped = set()
    for claim in (claim for claim in claims if "groups" in claim):
        claim["groups"] = _groups(claim)
        for group, key in ((group, key) for group in claim["groups"] for key in GROUP_FLAGS):
            place = (fold(group["column"]), key)
            if place not in shapes:
                continue
            old = group.pop(key, None)
            if claim is top or place not in shaped:
                group[key] = shapes[place]
                shaped.add(place)
            if key == "bands" and place in recut and old and _BAND.fullmatch(group.get("reference", "")):
                edges = validated(Group, {"column": "", "bands": shapes[place]}, "arguments").bands
                if edges != old:
                    del group["reference"]  # it names a band that is gone
    return top | ({"tests": tests} if tests else {})
