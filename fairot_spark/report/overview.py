"""The first lines of a run: its headline, what counted as what, and what its passes leave open."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

from fairot_spark.analyses.gaps.accounts import account_of
from fairot_spark.analyses.gaps.columns import BY_REGRESSION
from fairot_spark.analyses.impact.ratios import raised_ratios
from fairot_spark.analyses.parity.report.accounts import Account
from fairot_spark.analyses.parity.report.figures import failed_attributes
from fairot_spark.analyses.parity.report.proxies import (
    beyond_by_regression,
    estimated_sentences,
    faint_doubt,
    wider_by_regression,
)
from fairot_spark.display import wording
from fairot_spark.display.forms import form_of
from fairot_spark.display.wording import plural, some
from fairot_spark.report.doubts import doubts_of_rows
from fairot_spark.report.harms import TINY_GAP, harms_of
from fairot_spark.report.older_runs import with_findings
from fairot_spark.report.segments import with_column_name
from fairot_spark.report.suppress import Suppression
from fairot_spark.tables.rows import Record, Tables, by_test, key_of, values
from fairot_spark.tables.shared import TOO_SMALL

_MOST_RAISED, _MOST_CAVEATS = 3, 20
_ALL_SEGMENTS = "all segments"
_BY_REGRESSION = "beyond the limit by the regression estimate"


def _either(names: Iterable[str]) -> str:
    *first, last = distinct = list(dict.fromkeys(names))
    return some(distinct, 4) if len(distinct) > 4 else " or ".join(filter(None, (", ".join(first), last)))


class Overview:
    def __init__(self, tables: Tables, suppress_below: int = 0, history: Sequence[Record] = ()) -> None:
        # Hiding a small group must not hide a doubt.
        self.unsuppressed = tables = with_findings(tables)
        self.suppress_below = suppress_below
        if suppress_below:
            suppression = Suppression(tables, suppress_below)
            tables, history = suppression.tables(), suppression.history(list(history))
        self.run: Record = tables["runs"][0]
        self.config: Record = json.loads(self.run["config"])
        self.form, column = form_of(self.config), self.config.get("segment")
        self.tables = tables = {name: with_column_name(rows, column) for name, rows in tables.items()}
        self.history, self.tests = list(with_column_name(history, column)), list(tables["tests"])
        self.confidence = f"{100 * (1 - self.tests[0]['alpha']):g}%"
        findings, grant_only = by_test(tables["findings"]), self.config.get("grant_only", False)
        wider = wider_by_regression(tables)
        self.accounts = {
            key: account_of(test, findings[key], grant_only, wider.get(key, []), self.form)
            for key, test in zip(map(key_of, self.tests), self.tests)
        }
        pooled = by_test(tables["overall_findings"])
        self.overall = [
            account_of(
                test | {"segment": _ALL_SEGMENTS}, pooled[key_of(test)], grant_only, [], self.form, "segments"
            )
            for test in tables["overall"]
        ]
        self.failed = [
            each for each in (*self.overall, *self.accounts.values()) if each.test["verdict"] == "fail"
        ]
        self.harms = harms_of(self.failed)
        self.passed = [test for test in self.tests if test["verdict"] == "pass"]
        self._ratios = raised_ratios(tables)
        self.raised = [item for item in self._ratios if item.beyond_chance]
        self.estimated, self._beyond = estimated_sentences(tables, wider), beyond_by_regression(self.tests)

    def account(self, test: Record) -> Account:
        return self.accounts[key_of(test)]

    @cached_property
    def _tiny(self) -> str:
        """The size of the gaps, if all that failed are tiny."""
        unnamed = any(not each.rows or each.test.get("hidden") for each in self.failed)
        if unnamed or not all(harm.is_tiny for harm in self.harms):
            return ""
        if not all(wording.in_points(each.test) for each in self.failed):
            return "under 1%"
        widest = max(each.test["gap"] for each in self.failed)
        return f"{100 * widest:.2g} points" if widest < TINY_GAP else ""

    @property
    def headline(self) -> str:
        run, disputed = self.run, sum(test["verdict"] == "untestable" for test in self._beyond)
        tested, untested = run["tests"] - run["untestable"] + disputed, run["untestable"] - disputed
        rest = f" {untested:,} more could not be run." if untested else ""
        if self.failed:
            return self._failure(tested) + (rest if run["failed"] else "")
        if not tested:
            if any(account.test["verdict"] == "pass" for account in self.overall):
                return "No segment could be tested. Pooled across them, no test failed."
            return "Nothing could be tested."
        if self.doubts:
            return f"No test failed, but {' and '.join(self.doubts)}.{rest}"
        attributes = _either(test["attribute"] for test in self.passed)
        compared = _either(map(wording.compared, self.passed))
        alike = ", among people who are alike" if any(test["controls"] for test in self.passed) else ""
        if all(test["within_limit"] for test in self.passed):
            which = "" if all(test["compare"] == "all" for test in self.passed) else " to the reference"
            gap = "average gap" if any(test["method"] == BY_REGRESSION for test in self.passed) else "gap"
            shown = f"every {gap}{which} shown to be within its limit"
            return f"{plural(tested, 'test')} passed, with {shown}: {compared}, by {attributes}{alike}.{rest}"
        beyond = " beyond its limit" if any(test["within_limit"] for test in self.passed) else ""
        found = f"no gap{beyond} by {attributes} is proven in {compared}{alike}"
        return f"{plural(tested, 'test')} passed: {found}.{rest}"

    def _failure(self, tested: int) -> str:
        attributes = wording.all_of(dict.fromkeys(each.test["attribute"] for each in self.failed), 4)
        limited = all(each.test["within_limit"] is not None for each in self.failed)
        found = f"A gap{' beyond the limit' if limited else ''} is proven by {attributes}"
        if self._tiny:
            found = f"Only a tiny gap, of {self._tiny}, is proven by {attributes}"
        failed = sum(each.test["verdict"] == "fail" for each in self.overall)
        pooled = f"across the segments, {failed:,} of {plural(len(self.overall), 'test')} failed."
        sentences = [f"{found}: {self.run['failed']:,} of {plural(tested, 'test')} failed."]
        if not self.run["failed"]:
            sentences = [f"{found}: pooled {pooled} No segment fails alone."]
        elif self.overall:
            sentences.append(f"Pooled {pooled}")
        if any(harm.is_tiny for harm in self.harms):
            sentences.append("To allow small gaps, set a limit with --tolerance or --min-ratio.")
        if self._beyond:
            sentences.append(f"{plural(len(self._beyond), 'more is', 'more are')} {_BY_REGRESSION}.")
        return " ".join(sentences)

    @cached_property
    def doubts(self) -> list[str]:
        kinds = Counter(item.kind for item in self.raised)
        low, scoring, adverse = (
            kinds[name] for name in ("impact_ratio", "scoring_impact_ratio", "adverse_ratio")
        )
        unsure = sum(test["within_limit"] is False for test in self.passed)
        unsure -= sum(test["verdict"] == "pass" for test in self._beyond)
        doubts = [
            (len(self._beyond), f"{plural(len(self._beyond), 'is', 'are')} {_BY_REGRESSION}"),
            (low, f"{plural(low, 'impact ratio is', 'impact ratios are')} under 0.8"),
            (
                scoring,
                f"{plural(scoring, 'ratio of scoring rates is', 'ratios of scoring rates are')} under 0.8",
            ),
            (adverse, f"{plural(adverse, 'group gets', 'groups get')} the unfavorable decision more often"),
            (unsure, f"{plural(unsure, 'is', 'are')} inconclusive"),
        ]
        # These come last, since "1 is inconclusive" reads as a test only next to "No test failed".
        of_data = [doubt.reason for doubt in doubts_of_rows(self.unsuppressed, self.suppress_below)]
        of_data.append(faint_doubt(self.unsuppressed, self.suppress_below))
        return [*(words for number, words in doubts if number), *filter(None, of_data)]

    @property
    def meanings(self) -> str:
        parts = (
            ("Favorable decision", self.run["favorable"]),
            ("Favorable", some(filter(None, (test["favorable"] for test in self.tests)), between="; ")),
            ("Positive label", self.run["positive"]),
        )
        return " ".join(f"{name}: {value}." for name, value in parts if value)

    @property
    def raised_sentences(self) -> list[str]:
        strata, controlled = self.config.get("strata"), bool(self.config.get("controls"))
        sentences = [item.sentence(strata, controlled) for item in self.raised[:_MOST_RAISED]]
        if (more := len(self.raised) - _MOST_RAISED) > 0:
            sentences.append(f"The impact table marks {plural(more, 'more ratio')}, with less evidence.")
        return sentences

    @property
    def spared(self) -> str:
        if not (spared := sum(test["p_value"] < test["alpha"] for test in self.passed)):
            return ""
        return f"{spared:,} of the passes would fail alone, without the correction for many tests."

    @property
    def by_chance(self) -> str:
        if not (count := len(self._ratios) - len(self.raised)):
            return ""
        ratios = plural(count, "ratio in the impact table is", "ratios in the impact table are")
        return f"{ratios} far from 1, but chance is not ruled out as the reason."

    @property
    def picked(self) -> str:
        if not (self.overall and self.run["failed"]):
            return ""
        return "A failed segment was picked by failing, so its interval allows for all the run's tests."

    @property
    def inconclusive(self) -> str:
        if not any(test["within_limit"] is False for test in self.passed):
            return ""
        within = " in every stratum" if "strata" in self.config else ""
        return (
            "Inconclusive means that no gap is proven to be beyond the limit, but not all are shown to be "
            f"within it{within}."
        )

    @cached_property
    def blind_spot(self) -> str:
        """Of the worst-measured group, among passes that do not show every gap to be within a limit."""
        open_ended = [test for test in self.passed if not test["within_limit"]]
        blind = [
            f"{group} ({test['attribute']})" for test in open_ended for group in test["blind_groups"] or []
        ]
        measured = [test for test in open_ended if test["worst_measured"] is not None]
        sentences = (
            [f"Even the largest shortfall could have gone unseen for {some(blind, 4)}."] if blind else []
        )
        # Gaps in different units cannot be ranked.
        measured.sort(key=lambda test: test["worst_measured_gap"], reverse=True)
        by_unit = {wording.in_points(test) or test["unit"]: test for test in reversed(measured)}
        for test in by_unit.values():
            sentences.append(
                f"For the {('next ' if blind else '')}worst-measured group, {test['worst_measured']} "
                f"({wording.named(test)}), gaps under {wording.size(test['worst_measured_gap'], test)} "
                "could have gone unseen."
            )
        if sentences and "strata" in self.config:
            sentences.append("That is for a gap in all strata; one in only some could be larger.")
        return " ".join(sentences)

    @cached_property
    def too_small(self) -> str:
        failed = failed_attributes(self.tables)
        groups = values(self.tables["groups"], "attribute", "group", "segment", "too_small", "status")
        small = [
            f"{attribute} {group}"
            for attribute, group, segment, too_small, status in groups
            if too_small and status == "tested" and (attribute, segment) not in failed
        ]
        where = " in some segment" if "segment" in self.config else ""
        return f"Too small to judge{where} (under {TOO_SMALL} rows): {some(small)}." if small else ""

    @cached_property
    def set_aside(self) -> list[str]:
        groups = list(values(self.tables["groups"], "attribute", "group", "status"))
        by_status = {
            s: [f"{attribute} {group}" for attribute, group, status in groups if status == s]
            for s in ("pooled", "left out")
        }
        return [
            f"Under the minimum group size, and {status}: {some(names)}."
            for status, names in by_status.items()
            if names
        ]

    @cached_property
    def caveats(self) -> list[str]:
        """What the tests could not do, first those that gave no verdict. A shared caveat is said once."""
        said: dict[str, list[Record]] = {}
        unpooled = [account.test for account in self.overall if account.test["verdict"] == "untestable"]
        for test in sorted([*self.tests, *unpooled], key=lambda test: test["verdict"] != "untestable"):
            for caveat in test["caveats"] or []:
                said.setdefault(caveat, []).append(test)
        sentences = [f"{some(map(wording.named, tests), 1)}. {caveat}" for caveat, tests in said.items()]
        if (more := len(sentences) - _MOST_CAVEATS) > 1:
            return [*sentences[:_MOST_CAVEATS], f"The tests table has {more:,} more caveats."]
        return sentences
