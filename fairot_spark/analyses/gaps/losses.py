"""Count and show the rows that lack an outcome."""

from __future__ import annotations

from fairot_spark.auditing.analysis import Audit, Output
from fairot_spark.auditing.census.losses import LEAST_DIFFERENCE, uneven_across
from fairot_spark.auditing.census.proxies import uneven_across_proxy
from fairot_spark.auditing.rows.probabilities import proxies_of
from fairot_spark.base import doubt_kinds
from fairot_spark.base.dtypes import Mask
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.notices import Notice


def note_losses(
    audit: Audit, column: str, present: Mask, absent: Mask, declared: Mask, output: Output
) -> None:
    """The masks are per leaf of the scan. A value that the user `declared` missing is no loss."""
    scan, once = audit.scan, audit.scan.raw.family == 0
    people = scan.people(scan.usable)
    if not people[present].any():
        raise InputError(
            f"None of the rows to compare has a value of {quoted(column)}. Check the column and any filter."
        )
    if not (rows := int(scan.count(scan.usable)[absent & once].sum())):
        return
    lost = absent & ~declared
    # Those who were refused have no price or pay, and the test of the decision speaks for them.
    if not people[present & (scan.side == 0)].any():
        lost &= scan.side == 1
    uneven = uneven_across(scan, people * lost, people * (lost | present), LEAST_DIFFERENCE)
    for proxy in proxies_of(audit.config):
        kept, gone = (scan.usable & leaves[scan.raw.leaf] for leaves in (present, lost))
        uneven += uneven_across_proxy(scan, audit.source, proxy, kept, gone, LEAST_DIFFERENCE)
    wording = "{rows:,} rows have no {column!q}, and are not in its tests."
    wording += " They fall unevenly across {attributes: and }, which may bias the result." if uneven else ""
    output.warnings.append(Notice("rows_no_outcome", wording, rows=rows, column=column, attributes=uneven))
    share = people[lost & once].sum() / people[(lost | present) & once].sum()
    output.run["share_lost"] = max(share, output.run.get("share_lost", 0))
    if share > doubt_kinds.MOST:
        wording = "{share:.1%} of the rows have no {column!q}"
        output.doubts.append(Notice(doubt_kinds.ROWS_LOST, wording, share=share, column=column))
    elif uneven:
        wording = "the rows with no {column!q} fall unevenly across {attributes: and }"
        output.doubts.append(Notice(doubt_kinds.UNEVEN_LOSSES, wording, column=column, attributes=uneven))
