"""The tables that belong to no one analysis: `tests`, `notices` and `runs`."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import pyarrow as pa

from fairot_spark.base.notices import Notice
from fairot_spark.tables.columns import (
    ATTRIBUTE,
    SEGMENT,
    TEST,
    Column,
    TableSpec,
    boolean,
    integer,
    real,
    string,
    strings,
    with_interval,
)
from fairot_spark.tables.rows import Record

TOO_SMALL = 30  # a group with fewer rows is marked too small to judge
_MOMENT = partial(Column, pa.timestamp("us", "UTC"))

TESTS = TableSpec(
    "tests",
    "test and segment",
    TEST,
    string("criterion", "What is compared."),
    ATTRIBUTE,
    string(
        "reference", "The group that the others are compared with. Under `compare: all`, the most selected."
    ),
    SEGMENT,
    integer("n", "The paper's N: rows with a known group and, if the criterion needs one, a label."),
    real("gap", "The largest unsigned gap among the groups that are judged; pooled, if there are strata."),
    real("distance", "The paper's P. Infinite if too few rows can move."),
    real("statistic", "N times P."),
    real(
        "critical_value",
        "On the statistic's scale, before adjustment. A score test's is rescaled in proportion, and null "
        "if the statistic is 0 or infinite.",
    ),
    real("p_value", "Of this test alone. If it lacks a whole label or attribute, that of the rest."),
    real("p_adjusted", "After the correction for the run's tests."),
    string("method", "What gave the p-value."),
    string(
        "verdict",
        "`fail`, `pass` or `untestable`. A test cannot pass if it lacks a whole label or attribute, or "
        "if its labels depend on the decision.",
    ),
    real("rows_moved", "The sum of the plan's shares."),
    string("note", "How the p-value was found, and every caveat."),
    string(
        "worst_group",
        "Who is behind in that gap. In a one-sided test, the group furthest below; in a ratio test, "
        "`lead_group`.",
    ),
    string("compared_with", "Who it is behind."),
    string("worst_condition", "Among which label, and in which stratum if the gap is in one alone."),
    real(
        "gap_low",
        "The gap's interval allows for having picked the pair, and a failed segment. "
        "That of a pass always holds the limit.",
    ),
    real("gap_high", "The other end of that interval."),
    with_interval(
        "ratio", "With `min_ratio`, the leading finding's. Otherwise the smallest ratio to the reference."
    ),
    real(
        "detectable_gap",
        "The shortfall of the best-measured group that would fail the test four times in five.",
    ),
    real("detectable_gap_all", "The same for the worst-measured group. Null if none would."),
    real("tolerance", "The largest gap that counts as fair."),
    real("min_ratio", "The least ratio that counts as fair."),
    real("alpha", "The significance level."),
    string("sided", "`two` bounds a gap's size, and `one` only how far a group falls behind."),
    integer("constraints", "The paper's m. Under `compare: all`, each pair counts in both orders."),
    real("accuracy", "The segment's."),
    real("accuracy_after", "The segment's, after the plan."),
    string("compare", "`reference`: each group is compared with that one. `all`: every two are."),
    string("worst_measured", "The worst-measured group that is not among `blind_groups`."),
    string("plan_driver", "A tiny group that sets the rate to which others are moved."),
    boolean(
        "within_limit",
        "Every gap is shown to be inside the limit, in every stratum, and no comparison was dropped. Null "
        "for exact parity.",
    ),
    strings("left_out", "The groups and strata that were not compared, or not judged."),
    strings("blind_groups", "The groups for which no shortfall would fail the test four times in five."),
    strings("caveats", "What the test could not do."),
    real("worst_measured_gap", "The shortfall of `worst_measured` that would."),
    real("rows_granted", "The part of `rows_moved` that becomes favorable."),
    real("rows_revoked", "The part that becomes unfavorable."),
    integer("plan_driver_n", "The rows of `plan_driver`."),
    boolean("estimated", "True if the groups are estimated from probabilities."),
    boolean(
        "regression_beyond",
        "Some regression estimate is beyond the limit: proven, or [measured well enough](proxy.md#verdicts).",
    ),
    with_interval("regression_gap", "For estimated groups, the largest gap by regression."),
    with_interval("regression_ratio", "For estimated groups, the smallest ratio by regression."),
    string("lead_group", "Who is behind in the leading finding: in a failed test, the best-evidenced harm."),
    string("lead_reference", "Who it is behind."),
    with_interval("lead_gap", "By how much, as the report's first lines give it."),
    boolean("uneven_labels", "True if the labels depend on the decision, so that the rates may be biased."),
    integer("smallest_n", "The rows of the smallest group that is compared."),
    real("smallest_ratio", "The smallest ratio to the reference, likewise."),
    real(
        "rows_moved_by_chance",
        "For a failed test with strata, about how many rows a fair model's plan would move.",
    ),
    real("rows_granted_ahead", "There too, the grants that go to `lead_reference`, the favored group."),
    string(
        "unit",
        "Of the gaps, for a test that has rows in `gaps`; see there. Null for the others, whose gaps are "
        "rates.",
    ),
    string("outcome", "The column of an amount, of levels or of a stage."),
    string("favorable", "For those, and for a numeric label: what counted as better, in words."),
    strings("controls", "The columns in which the people who are compared are alike."),
)

NOTICES = TableSpec(
    "notices",
    "warning or doubt about the run, or note on a test",
    string("kind", "A stable name for what is said."),
    string("test", "Null for a warning about the whole run."),
    SEGMENT,
    boolean("caveat", "False for a note that only says how a test was run."),
    string("text", "As it stands in `runs.warnings`, `tests.note` or the headline."),
    string("facts", "The figures and names in the text, as JSON."),
    string(
        "wording", "The text with the facts' names in their places, from which a report can hide a group."
    ),
    boolean("doubt", "True for [a doubt](running.md#strict) about the rows, which stops `check --strict`."),
)

RUNS = TableSpec(
    "runs",
    "run",
    string("name", "Runs with one name form one history."),
    string("source", "What was read."),
    Column(pa.date32(), "as_of", "The date that the data describe."),
    _MOMENT("started_at", "In UTC."),
    _MOMENT("finished_at", "In UTC."),
    integer("rows_read", "The sum of the next four."),
    integer("rows_used", "Rows that are in some test."),
    integer("rows_no_decision", "Left out for lack of a decision, a score or features."),
    integer("rows_no_weight", "Left out for a weight that is missing or zero."),
    integer("rows_no_group", "Left out because no attribute is known."),
    integer("rows_no_label", "Used, but only in tests that need no label."),
    integer("rows_unmatched", "Rows that a join found no match for."),
    integer("rows_disagreeing", "Recorded decisions that differ from the computed ones."),
    integer("tests", "The rows of `tests`."),
    integer("failed", "Those that failed."),
    integer("untestable", "Those that gave no verdict."),
    integer("scans", "Passes over the rows, without those for `--plan` and `--id`."),
    integer("plan_rows", "The rows of `plan`."),
    strings("warnings", "What the terminal and the report warn of."),
    string("config", "As JSON, without secrets."),
    string("config_hash", "Of all that affects the tables."),
    *(
        string(f"{name.lower()}_version", f"Of {name}.")
        for name in ("fairot", "Spark", "Python", "NumPy", "SciPy")
    ),
    string("engine", "`local` or `spark`."),
    string("favorable", "What counted as the favorable decision."),
    string("positive", "What counted as the positive label."),
    string("input_snapshot", "A lake table's version."),
    string("input_fingerprint", "A hash that changes when the input's files do."),
    integer("rows_no_cluster", "Used, each as a cluster of its own."),
    integer("rows_cannot_cross", "Rows whose distance under a model is infinite."),
    integer("input_files", "How many were read."),
    integer("input_bytes", "Their size."),
    strings("input_sample", "Hashes of up to 32 files that were read whole, to find runs that overlap."),
    strings("input_paths", "The full path of the input and of each join. Null for one that has none."),
    integer(
        "input_absent",
        "The places in them where [data seems to be missing](input.md#missing-and-damaged-data).",
    ),
    integer("people_read", "With counts or frequency weights, those whom the rows stand for."),
    integer("people_used", "Those of them who are in some test."),
    real("share_lost", "The largest share of its people that any test [lost](running.md#lost-rows)."),
    integer("overall_failed", "The rows of `overall` that failed. Null without segments."),
)


def notice_row(notice: Notice, caveat: bool = True) -> Record:
    return {
        "kind": notice.kind,
        "caveat": caveat,
        "text": str(notice),
        "facts": notice.facts_as_json(),
        "wording": notice.wording,
    }


def worded(notes: Iterable[tuple[Notice, bool]]) -> Record:
    """A test's `note` and `caveats`, from its notices and whether each is a caveat."""
    texts = {str(notice): caveat for notice, caveat in notes}
    return {"note": " ".join(texts), "caveats": [text for text, caveat in texts.items() if caveat]}
