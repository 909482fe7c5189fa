"""The summary that New York City's rules under Local Law 144 ask an employer to publish."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.limits import FEWEST_PEOPLE
from fairot_spark.base.text import fold
from fairot_spark.display import wording
from fairot_spark.display.listings import Listing
from fairot_spark.report.overview import Overview
from fairot_spark.tables.rows import Record, grouped_by


class Ll144:
    def __init__(self, overview: Overview) -> None:
        self._overview, self._config, self._run = overview, overview.config, overview.run
        if not overview.unsuppressed["impact"]:
            raise InputError("The form ll144 is about decisions or scores, and this run has neither.")
        self._reasons = {fold(name): reason for name, reason in self._config.get("exclusions", {}).items()}

    @property
    def facts(self) -> list[tuple[str, str | None]]:
        config, run = self._config, self._run
        selected = None if config.get("scores_only") else ("Counted as selected", run["favorable"])
        facts = [
            ("Tool", config.get("tool")),
            ("Independent auditor", config.get("auditor")),
            ("Date of the audit", config.get("audit_date") or f"{run['finished_at']:%Y-%m-%d}"),
            ("Distribution date of the tool", config.get("distribution_date")),
            ("Source and explanation of the data", config.get("data_source")),
            ("Data as of", str(run["as_of"])) if run["as_of"] else None,
            ("People assessed", wording.count(self._assessed)),
            selected,
        ]
        return list(filter(None, facts))

    @property
    def _assessed(self) -> int:
        """Those of no known category are among them."""
        if self._run["people_read"] is None:
            return int(self._run["rows_used"] + self._run["rows_no_group"])
        by_attribute = grouped_by(self._overview.unsuppressed["impact"], "attribute").values()
        return max(sum(row["applicants"] for row in rows) for rows in by_attribute)

    @cached_property
    def tables(self) -> list[tuple[Listing, list[str]]]:
        by_table = grouped_by(self._overview.tables["impact"], "segment", "attribute")
        return [self._table(rows) for rows in by_table.values()]

    def _stated_reason(self, row: Record) -> str | None:
        """An intersection goes with its categories."""
        name = fold(row["group"])
        parts = [name, *name.split(" & ")] if " & " in row["attribute"] else [name]
        return next((self._reasons[part] for part in parts if part in self._reasons), None)

    def _reason(self, row: Record) -> str | None:
        """Why it has no ratio. The rules allow that only for a category of under 2%."""
        if not row["under_two_percent"]:
            return None
        least = max(self._config.get("min_group_size", 0), FEWEST_PEOPLE)
        too_few = (
            f"Fewer than {least:,} people, so its rate is unsteady" if row["applicants"] < least else None
        )
        return self._stated_reason(row) or too_few

    def _table(self, rows: list[Record]) -> tuple[Listing, list[str]]:
        known = [row for row in rows if not row["unknown"]]
        reasons = {row["group"]: reason for row in known if (reason := self._reason(row))}
        included = [row for row in known if row["group"] not in reasons]

        def ratio(row: Record, rate: str) -> str:
            if row["group"] in reasons:
                return "excluded"
            highest = max(each[rate] or 0 for each in included)
            return wording.quotient(row[rate] / highest if highest and row[rate] is not None else None)

        def cells(row: Record) -> Record:
            shown = {"category": row["group"], "applicants": wording.count(row["applicants"])}
            if not self._config.get("scores_only"):
                shown["selected"] = wording.count(row["selected"])
                shown["selection rate"] = wording.percent(row["selection_rate"])
                shown["impact ratio"] = ratio(row, "selection_rate")
            if row["scoring_rate"] is not None:
                shown["scoring rate"] = wording.percent(row["scoring_rate"])
                shown["scoring impact ratio"] = ratio(row, "scoring_rate")
            return shown

        title, listed = wording.by_group("Results", rows[0]), list(map(cells, known))
        listing = Listing(title, list(listed[0]) if listed else [], [list(row.values()) for row in listed])
        return listing, list(self._table_notes(rows, reasons))

    def _table_notes(self, rows: list[Record], reasons: dict[str, str]) -> Iterator[str]:
        unknown, least = (
            sum(row["applicants"] for row in rows if row["unknown"]),
            self._overview.suppress_below,
        )
        count = f"under {least:,}" if least and not unknown else f"{unknown:,}"
        yield f"People of unknown category, who are not in this table: {count}."
        if rows[0]["median_score"] is not None:
            yield f"Median score: {wording.number(rows[0]['median_score'])}."
        for reason in dict.fromkeys(reasons.values()):
            names = "; ".join(name for name in reasons if reasons[name] == reason)
            yield f"Excluded, with under 2% of the data: {names}. Reason: {reason.rstrip('.')}."
        for row in rows:
            if self._stated_reason(row) and not (row["under_two_percent"] or row["unknown"]):
                yield f"{row['group']} has 2% of the data or more, so it is not excluded."

    @property
    def notes(self) -> Iterator[str]:
        overview, config = self._overview, self._config
        yield "An impact ratio is a category's rate over the highest rate that is not excluded."
        if any(row["scoring_rate"] is not None for row in overview.tables["impact"]):
            yield "The scoring rate is the share that scored better than the median of all."
        if self._run["rows_no_decision"]:
            yield f"{self._run['rows_no_decision']:,} records had no score or decision, and are in no table."
        if "sampling_weight" in config:
            yield "The counts are of a sample, and the rates are weighted."
        if overview.estimated:
            yield "Some categories are estimated from probabilities, and were not reported by the people."
        if overview.suppress_below:
            yield (
                f"Categories of under {overview.suppress_below:,} people are hidden, and set no highest "
                "rate. The rules ask for every category's count and rate."
            )
        present = {fold(row["group"]) for row in overview.unsuppressed["impact"]}
        for name in config.get("exclusions", {}):
            if fold(name) not in present and not overview.suppress_below:
                yield f"An exclusion names {quoted(name)}, which is no category."
        yield (
            "This summary follows 6 RCNY §§ 5-301 and 5-303, under New York City's Local Law 144 of 2021. "
            "It is not a finding of legal compliance."
        )
