"""Take small groups out of what a report shows. The tables keep them."""

from __future__ import annotations

import json
import re
from itertools import chain
from typing import Any

from fairot_spark.base.errors import quoted
from fairot_spark.base.notices import Notice
from fairot_spark.base.text import fold
from fairot_spark.tables.rows import Record, Tables, by_test, key_of, values, where

_UNNAMED = "a hidden group"
_NOT_SHOWN = "A warning about a hidden group is not shown."
_NAMES_GROUPS = (
    "groups",
    "tests",
    "unknown",
    "where",
    "input",
    "join",
    "exclusions",
)  # the keys of a config that can
# Tables whose rows count one group's people as `n`, and those that also count its reference's.
_BY_GROUP = ("groups", "amounts", "levels", "stages", "calibration", "aucs")
_BY_PAIR = ("comparisons", "gaps", "causes")


class Suppression:
    def __init__(self, tables: Tables, least: int) -> None:
        self._tables, self._least = tables, least
        groups = values(tables["groups"], "attribute", "group", "segment", "n")
        self._places = {(attribute, group, segment) for attribute, group, segment, n in groups if n < least}
        # A small cell of one stratum hides its own row. The pooled gap does not give it away.
        touched = where(
            tables["comparisons"],
            lambda stratum, pooled, *sizes: min(sizes) < least and (stratum is None or pooled is None),
            *("stratum", "pooled", "n", "reference_n"),
        )
        touched = [*touched, *where(tables["gaps"], lambda *sizes: min(sizes) < least, "n", "reference_n")]
        self._names = {group for _, group, _ in self._places}
        for side in (("group", "n"), ("reference", "reference_n")):
            self._names |= {name for name, n in values(touched, *side) if n < least}
        self._folded = {fold(name) or name for name in self._names}
        self._listed = {fold(name) or name for (name,) in values(tables["groups"], "group")}
        # A test's largest gap, and its sweep, may be a hidden group's.
        self._revealing = set(values(touched, "test", "segment"))
        self._notices = by_test(tables["notices"])

    def _is_small(self, name: str) -> bool:
        return (fold(name) or name) in self._folded

    def is_hidden(self, name: str) -> bool:
        """A group that lost all its rows is in no table, so it may be small too."""
        return self._is_small(name) or (fold(name) or name) not in self._listed

    def history(self, rows: list[Record]) -> list[Record]:
        """A test loses its trend if a gap in any run may be a hidden group's. Its alarm still stands."""
        revealing = self._revealing | {
            key_of(row)
            for row in rows
            if row.get("smallest_n") is not None and row["smallest_n"] < self._least
        }
        return [row | {"gap": None} if key_of(row) in revealing else row for row in rows]

    def tables(self) -> Tables:
        tables, least, places, findings = (
            self._tables,
            self._least,
            self._places,
            by_test(list(self._tables["findings"])),
        )
        tests, shown_findings = zip(*(self._test(test, findings[key_of(test)]) for test in tables["tests"]))
        pooled = by_test(list(tables["overall_findings"]))
        overall = [self._test(test, pooled[key_of(test)]) for test in tables["overall"]]
        unexplained = {
            key_of(test) for test, rows in zip(tests, shown_findings) if test["hidden"] and not rows
        }
        run, of_run = tables["runs"][0], {row["text"]: row for row in self._notices[None, None]}
        warnings = (self._reworded(text, of_run.get(text)) for text in run["warnings"])
        config = json.loads(run["config"])
        config |= {key: self._without_names(config[key]) for key in _NAMES_GROUPS if key in config}
        return tables | {
            "tests": list(tests),
            "findings": list(chain.from_iterable(shown_findings)),
            "overall": [test for test, _ in overall],
            "overall_findings": [row for _, rows in overall for row in rows],
            **{name: where(tables[name], lambda n: n >= least, "n") for name in _BY_GROUP},
            "impact": [
                row | {"compared_with": None}
                if (row["attribute"], row["compared_with"], row["segment"]) in places
                else row
                for row in tables["impact"]
                if row["applicants"] >= least
            ],
            **{
                name: where(tables[name], lambda *sizes: min(sizes) >= least, "n", "reference_n")
                for name in _BY_PAIR
            },
            "moves": where(
                tables["moves"], lambda n, *key: n >= least and key not in unexplained, "n", "test", "segment"
            ),
            "scores": where(
                tables["scores"], lambda *place: place not in places, "attribute", "group", "segment"
            ),
            "sweep": where(tables["sweep"], lambda *key: key not in self._revealing, "test", "segment"),
            "search": [
                row | {"impact_ratio": None} if any(row["attribute"] == place[0] for place in places) else row
                for row in tables["search"]
            ],
            "feature_scales": [
                row | {"cost_group": self._anonymous(row["cost_group"])} for row in tables["feature_scales"]
            ],
            "runs": [
                run
                | {
                    "warnings": list(dict.fromkeys(text or _NOT_SHOWN for text in warnings)),
                    "config": json.dumps(config),
                }
            ],
        }

    def _test(self, test: Record, findings: list[Record]) -> tuple[Record, list[Record]]:
        """The test without what could be a hidden group's, and its findings that can be shown."""
        shown = [row for row in findings if min(row["n"], row["reference_n"]) >= self._least]
        hidden = any(row not in shown and (row["proven"] or row["rank"] == 1) for row in findings)
        failed, revealing = test["verdict"] == "fail", key_of(test) in self._revealing
        if failed and not any(row["proven"] for row in shown):
            # Its failure may be a hidden group's, and must not be read as a visible one's.
            hidden |= revealing
            shown = [] if hidden else shown
        notices = {row["text"]: row for row in self._notices[key_of(test)]}
        changes: Record = {
            "hidden": hidden and failed,
            "note": " ".join(
                filter(None, (self._reworded(text, notices.get(text)) for text in notices or [test["note"]]))
            ),
            "caveats": list(
                filter(None, (self._reworded(text, notices.get(text)) for text in test["caveats"]))
            ),
            "blind_groups": list(map(self._anonymous, test["blind_groups"] or [])),
            "worst_measured": self._anonymous(test["worst_measured"]),
        }
        if revealing:
            changes |= dict.fromkeys(
                ("gap", "gap_low", "gap_high", "rows_moved", "rows_granted", "rows_revoked")
            )
            changes["rows_moved_by_chance"] = None
        if test["plan_driver"] and test["plan_driver_n"] < self._least:
            changes |= {"plan_driver": _UNNAMED, "plan_driver_n": None}
        return test | changes, shown

    def _reworded(self, text: str, record: Record | None) -> str:
        """Runs from before the `notices` table have only the words, so those that name a hidden group go."""
        if record is None:
            return "" if any(quoted(name) in text for name in self._names) else text
        return str(
            Notice.stored(record["kind"], record["wording"], record["facts"]).hiding(self.is_hidden) or ""
        )

    def _anonymous(self, name: str | None) -> str | None:
        return _UNNAMED if name is not None and self._is_small(name) else name

    def _without_names(self, setting: Any) -> Any:
        """A name can stand alone, or in quotes within a filter."""
        if isinstance(setting, dict):
            # The values under a hidden name may be the members of a merged group.
            shown = {
                key: self._without_names(value) for key, value in setting.items() if not self._is_small(key)
            }
            return shown if len(shown) == len(setting) else shown | {_UNNAMED: None}
        if isinstance(setting, list):
            return list(map(self._without_names, setting))
        if not isinstance(setting, str):
            return setting

        def hide(literal: re.Match[str]) -> str:
            return f"'{_UNNAMED}'" if self._is_small(literal[2].replace("''", "'").strip("%")) else literal[0]

        return re.sub(r"""(['"])((?:(?!\1).|'')*)\1""", hide, self._anonymous(setting) or "")
