"""Verdicts as plain text."""

from __future__ import annotations

from fairot_spark.analyses.parity.report.accounts import Account
from fairot_spark.analyses.sections import SECTIONS
from fairot_spark.base.errors import printable
from fairot_spark.display import wording
from fairot_spark.display.listings import columns
from fairot_spark.report.older_runs import with_findings
from fairot_spark.report.overview import Overview
from fairot_spark.tables.rows import Record, Tables

TERMINAL_TABLES = [
    "tests",
    "comparisons",
    "findings",
    "overall",
    "overall_findings",
    "groups",
    "impact",
    "notices",
    "gaps",
    *(name for section in SECTIONS for name in section.tables),
]
_MOST_ROWS = 40
_MOST_FINDINGS = 8


def verdict_text(tables: Tables) -> str:
    overview = Overview(with_findings(tables))
    tests, run = overview.tests, overview.run
    shown = tests
    if len(tests) > _MOST_ROWS:
        shown = sorted(tests, key=lambda t: (t["p_adjusted"] is None, t["p_adjusted"], t["p_value"]))[
            :_MOST_ROWS
        ]
    warned = f" Read the warning{'s' if len(run['warnings']) > 1 else ''} below." if run["warnings"] else ""
    top = [f"{overview.headline} {wording.rows_used(run)}{warned}"]
    top += [*overview.estimated, overview.meanings, *overview.adjusted, *overview.raised_sentences]
    table = _table([*overview.overall, *map(overview.account, shown)]).split("\n")
    if len(shown) < len(tests):
        table.append(f"... and {len(tests) - len(shown):,} more, in the tests table and the report.")
    of_analyses = [[section.sentences(tables, shown)] for section in SECTIONS if section.sentences]
    listings = [
        each.lines for section in SECTIONS if section.listings for each in section.listings(tables, shown)
    ]
    paragraphs = [top, table, _failures(overview, shown), *listings, *of_analyses, _limits(overview)]
    texts = ("\n".join(printable(line) for line in lines if line) for lines in paragraphs)
    return "\n\n".join(filter(None, texts))


def _table(accounts: list[Account]) -> str:
    in_points = all(wording.in_points(account.test) for account in accounts)

    def cells(account: Account) -> dict[str, str]:
        test, lead, failed = account.test, account.lead, account.test["verdict"] == "fail"
        where = f" in {lead['stratum']}" if lead and lead["stratum"] else ""
        gap = lead["gap"] if lead else None if test["sided"] == "one" else test["gap"]
        split, pooled = test["rows_granted"] is not None, account.over == "segments"
        return {
            "test": wording.named(test),
            "disadvantaged": f"{lead['group']} vs {lead['reference']}{where}" if lead else wording.NOTHING,
            "sizes": f"{lead['n']:,} vs {lead['reference_n']:,}" if lead else "",
            **({"points": wording.points(gap)} if in_points else {"gap": wording.size(gap, test)}),
            "ratio": wording.quotient(lead["ratio"]) if lead and test["min_ratio"] else "",
            "p-value": wording.pvalue(None if test["verdict"] == "untestable" else test["p_adjusted"]),
            "verdict": "FAIL" if failed else account.verdict,
            "to grant": wording.changes(test["rows_granted"]) if failed and split else "",
            "to revoke": wording.changes(test["rows_revoked"]) if failed and split else "",
            "decisions to change": wording.changes(test["rows_moved"])
            if failed and not split and not pooled and (test["unit"] is None or test["statistic"])
            else "",
        }

    rows = [cells(account) for account in accounts]
    header = [name for name in rows[0] if any(row[name] for row in rows)]
    numbers = {index for index, name in enumerate(header) if name not in ("test", "disadvantaged", "verdict")}
    return columns(header, [[row[name] for name in header] for row in rows], numbers)


def _failures(overview: Overview, shown: list[Record]) -> list[str]:
    failed = [
        *overview.failed_overall,
        *(overview.account(test) for test in shown if test["verdict"] == "fail"),
    ]
    lines = []
    for account in failed[:_MOST_FINDINGS]:
        if sentences := [*account.sentences(overview.confidence), *filter(None, [account.plan_warning])]:
            lines.append(f"{wording.named(account.test)}. {' '.join(sentences)}")
    if any((account.test["rows_revoked"] or 0) >= 1 for account in failed):
        lines.append("For the least change that revokes nothing, add --grant-only.")
    return lines


def _limits(overview: Overview) -> list[str]:
    adjusted = any(test["p_adjusted"] != test["p_value"] for test in overview.tests)
    return [
        "P-values are adjusted for the number of tests." if adjusted else "",
        overview.picked,
        overview.spared,
        overview.inconclusive,
        overview.blind_spot and f"A pass is no proof of fairness. {overview.blind_spot}",
        *overview.caveats,
        overview.too_small,
        *overview.set_aside,
        *(f"Warning: {warning}" for warning in overview.run["warnings"]),
    ]
