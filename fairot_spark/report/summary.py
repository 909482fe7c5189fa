"""What the terminal, a notebook, the Markdown summary and the report's first page all say, in that order."""

from __future__ import annotations

from functools import cached_property

from fairot_spark.analyses.causes.report import OF_FEATURES, cause_sentence
from fairot_spark.analyses.controls.report import adjusted_sentences
from fairot_spark.analyses.parity.report.accounts import Account
from fairot_spark.analyses.sections import SECTIONS
from fairot_spark.display import wording
from fairot_spark.display.listings import Listing
from fairot_spark.report.harms import without_a_group
from fairot_spark.report.overview import Overview
from fairot_spark.tables.rows import Record, values

SUMMARY_TABLES = [
    *("tests", "comparisons", "findings", "overall", "overall_findings", "groups", "impact", "notices"),
    *(name for section in SECTIONS for name in section.tables),
]
_MOST_TESTS, _MOST_HARMS, _MOST_NAMED = 40, 8, 30
_FIRST_PAGE, _OF_REMEDIES = 3600, 900  # characters
_PER_PARAGRAPH = 80  # the room that its last line leaves empty


class Summary:
    def __init__(self, overview: Overview) -> None:
        self.overview, self._tables = overview, overview.tables
        self.shown = tests = overview.tests
        if len(tests) > _MOST_TESTS:
            by_evidence = sorted(
                tests, key=lambda t: (t["p_adjusted"] is None, t["p_adjusted"], t["p_value"])
            )
            self.shown = by_evidence[:_MOST_TESTS]

    @property
    def opening(self) -> list[str]:
        overview, warnings = self.overview, self.overview.run["warnings"]
        warned = f" Read the warning{'s' if len(warnings) > 1 else ''} below." if warnings else ""
        first = f"{overview.headline} {wording.rows_used(overview.run)}{warned}"
        return list(filter(None, [first, *overview.estimated, overview.meanings]))

    @cached_property
    def findings(self) -> list[str]:
        overview, harms, told, statements = self.overview, self.overview.harms, set(), []
        attributes = list(dict.fromkeys(harm.lead.row["attribute"] for harm in harms))
        for harm in sorted(
            harms[:_MOST_HARMS], key=lambda harm: attributes.index(harm.lead.row["attribute"])
        ):
            attribute = harm.lead.row["attribute"]
            statements.append(
                harm.statement(self._tables, overview.confidence, in_full=attribute not in told)
            )
            told.add(attribute)
        if others := [harm.name for harm in harms[_MOST_HARMS:]]:
            statements.append(f"Also behind: {wording.some(others, _MOST_NAMED)}.")
        statements += [
            *without_a_group(overview.failed),
            *adjusted_sentences(self._tables, overview.confidence),
        ]
        if not harms:
            statements.append(cause_sentence(self._tables, self.shown))
        return list(filter(None, [*statements, *overview.raised_sentences]))

    @property
    def caution(self) -> str:
        """What the verdict does not show."""
        overview = self.overview
        parts = f" {OF_FEATURES}" if ("feature",) in values(self._tables["causes"], "kind") else ""
        if overview.failed:
            return f"A fail shows a gap, not its cause.{parts}"
        return (overview.blind_spot and f"A pass is no proof of fairness. {overview.blind_spot}") + parts

    @cached_property
    def remedies(self) -> list[str]:
        config, harms = self.overview.config, self.overview.harms
        planned = harms and (config.get("plan") or config.get("grant_only")) and harms[0].lead.account
        plan = (
            f"{planned.change[:-1]}, for {wording.named(planned.test)}." if planned and planned.change else ""
        )
        of_analyses = (
            section.sentences(self._tables, self.shown) for section in SECTIONS if section.sentences
        )
        return list(filter(None, [*of_analyses, plan]))

    def first_page(self) -> tuple[list[str], list[str], list[str]]:
        """The findings and the remedies that fit on one printed page, and those that do not."""
        remedies = _fitting(self.remedies, _OF_REMEDIES)
        room = _FIRST_PAGE - _length([*self.opening, self.caution, *remedies])
        findings = _fitting(self.findings, room) or self.findings[:1]
        return findings, remedies, [*self.findings[len(findings) :], *self.remedies[len(remedies) :]]

    @property
    def tests(self) -> Listing:
        overview = self.overview
        accounts = [*overview.overall, *map(overview.account, self.shown)]
        in_points = all(wording.in_points(account.test) for account in accounts)
        adjusted = any(test["p_adjusted"] != test["p_value"] for test in overview.tests)
        rows = [_cells(account, in_points, "adjusted p" if adjusted else "p-value") for account in accounts]
        header = [name for name in rows[0] if any(row[name] for row in rows)]
        return Listing(
            "",
            header,
            [[row[name] for name in header] for row in rows],
            names=header.index("verdict") + 1 + ("disadvantaged" in header),
        )

    @property
    def left_off(self) -> str:
        more = len(self.overview.tests) - len(self.shown)
        return f"... and {more:,} more, in the tests table and the report." if more else ""

    @property
    def listings(self) -> list[Listing]:
        sections = (section.listings for section in SECTIONS if section.listings)
        return [listing for listings in sections for listing in listings(self._tables, self.shown)]

    @property
    def notes(self) -> list[str]:
        overview = self.overview
        warned = [account for account in overview.failed[:_MOST_HARMS] if account.plan_warning]
        revokes = any((account.test["rows_revoked"] or 0) >= 1 for account in overview.failed)
        notes = [
            *(f"{wording.named(account.test)}. {account.plan_warning}" for account in warned),
            "To revoke nothing, add --grant-only." if revokes else "",
            overview.picked,
            overview.spared,
            overview.by_chance,
            overview.inconclusive,
            overview.blind_spot if overview.failed else "",
            *overview.caveats,
            overview.too_small,
            *overview.set_aside,
            *(f"Warning: {warning}" for warning in overview.run["warnings"]),
        ]
        return list(filter(None, notes))


def _length(paragraphs: list[str]) -> int:
    return sum(len(paragraph) + _PER_PARAGRAPH for paragraph in paragraphs)


def _fitting(paragraphs: list[str], room: int) -> list[str]:
    return [each for count, each in enumerate(paragraphs, 1) if _length(paragraphs[:count]) <= room]


def _cells(account: Account, in_points: bool, p_heading: str) -> Record:
    test, lead, named, failed = account.test, account.lead, account.behind, account.test["verdict"] == "fail"
    where = f" in {named['stratum']}" if named and named["stratum"] else ""
    gap = lead["gap"] if lead else None if test["sided"] == "one" else test["gap"]
    split = failed and test["rows_granted"] is not None
    whole = (
        failed and not split and account.over != "segments" and (test["unit"] is None or test["statistic"])
    )
    return {
        "test": wording.named(test),
        "verdict": "FAIL" if failed else account.verdict,
        "disadvantaged": f"{named['group']} vs {named['reference']}{where}" if named else "",
        "sizes": f"{named['n']:,} vs {named['reference_n']:,}" if named else "",
        **({"points": wording.points(gap)} if in_points else {"gap": wording.size(gap, test)}),
        "ratio": wording.quotient(lead["ratio"]) if lead and test["min_ratio"] else "",
        p_heading: wording.pvalue(None if test["verdict"] == "untestable" else test["p_adjusted"]),
        "to grant": wording.changes(test["rows_granted"]) if split else "",
        "to revoke": wording.changes(test["rows_revoked"]) if split else "",
        "decisions to change": wording.changes(test["rows_moved"]) if whole else "",
    }
