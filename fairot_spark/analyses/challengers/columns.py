"""The tables about [challengers](alternatives.md)."""

from __future__ import annotations

from fairot_spark.tables.columns import (
    ATTRIBUTE,
    GROUP,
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


def _changed(name: str, meaning: str, p_value: str) -> list[Column]:
    return [
        real(name, meaning),
        real(f"audited_{name}", "The audited decisions', on the same rows."),
        with_interval(
            f"{name}_change",
            "The challenger's less the audited one. It allows for the number of challengers.",
        ),
        real(p_value, "Of no change, likewise."),
    ]


_CHALLENGER = string("challenger", "Its column, with the rest of its flag if that column competes twice.")
_THRESHOLD = real("threshold", "On the column's scale. Null if it differs between segments or strata.")
_MATCHED = boolean("matched", "The threshold was chosen to select as many as the audited decisions do.")
_DOUBT = string("doubt", "Why it is not judged.")
_ACCURACY = _changed(
    "accuracy", "The challenger's share of decisions that agree with the label.", "accuracy_p_value"
)
_OTHER_COSTS = (
    *_changed(
        "bad_rate",
        "The share of negative labels among those whom it selects. Null if those swapped lack labels.",
        "bad_rate_p_value",
    ),
    *_changed(
        "auc",
        "The area under its ROC curve. Null for decisions, and where labels follow the decision.",
        "auc_p_value",
    ),
    real("auc_slack", "The most by which counting scores in bins can have moved the two areas, in all."),
    strings("proven_worse", "Which of `accuracy`, `bad_rate` and `auc` are, allowing for their number."),
)
_SWAPPED = (
    integer("n", "The rows that are compared."),
    integer("rows_no_score", "Audited rows that have no score from the challenger."),
    integer("swapped_in", "Selected by the challenger alone."),
    integer("swapped_out", "Selected by the audited decisions alone."),
    real("selection_rate", "The challenger's."),
    real("audited_selection_rate", "The audited decisions', on the same rows."),
)

ALTERNATIVES = TableSpec(
    "alternatives",
    "challenger, test and segment. Accuracy, bad rate, AUC and swaps are those of the whole segment",
    _CHALLENGER,
    TEST,
    ATTRIBUTE,
    SEGMENT,
    string("verdict", "`fairer`, `mixed`, `less fair`, `unproven` or `untestable`."),
    _THRESHOLD,
    *_changed("gap", "The challenger's largest gap, as in `tests`.", "p_value"),
    *_changed("ratio", "The challenger's smallest ratio, as in `tests`.", "ratio_p_value"),
    real("p_adjusted", "What the verdict rests on. It also allows for the number of tests."),
    *_ACCURACY,
    string("worst_group", "Who is furthest behind under the challenger."),
    string("compared_with", "Who it is behind."),
    string("audited_worst_group", "Who is furthest behind under the audited decisions."),
    boolean("gap_moved", "Clearly another group is now furthest behind."),
    _MATCHED,
    *_SWAPPED,
    _DOUBT,
    string("unscored_group", "A group that the audit judges, and that lacks the challenger's score."),
    string("worse_off_group", "A group that is proven to fall further behind."),
    string("worse_off_against", "Who it falls behind."),
    real("shortfall", "By how much: a gap, or if `by_ratio`, one less a ratio."),
    real("audited_shortfall", "The same under the audited decisions."),
    boolean("by_ratio", "The test is of a ratio."),
    boolean("gap_grew", "The largest gap is proven to grow."),
    boolean("trade_off", "A proven cost outweighs a gain."),
    boolean("less_accurate", "Some measure is in `proven_worse`, allowing for the number of segments."),
    boolean("rate_changed", "The selection rate is proven to differ, likewise."),
    *_OTHER_COSTS,
)

SWAPS = TableSpec(
    "swaps", "challenger, attribute, group and segment", _CHALLENGER, ATTRIBUTE, GROUP, SEGMENT, *_SWAPPED
)

CHALLENGERS = TableSpec(
    "challengers",
    "challenger, over all segments",
    _CHALLENGER,
    string("column", "Its score. Null for a model that `--search` chose."),
    string("favorable", "Which side of the threshold is, as `--favorable` says it."),
    _DOUBT,
    _MATCHED,
    _THRESHOLD,
    *_ACCURACY,
    *(
        integer(f"tests_{name}", f"Its tests with the verdict `{name.replace('_', ' ')}`.")
        for name in ("fairer", "less_fair", "untestable")
    ),
    *_SWAPPED,
    string("accuracy_doubt", "Why its accuracy cannot be compared."),
    integer("tests_mixed", "Its tests with the verdict `mixed`."),
    boolean("less_accurate", "Some measure is in `proven_worse`."),
    *_OTHER_COSTS,
    strings(
        "less_fair_overall", "With segments, the tests in which it is less fair when pooled across them."
    ),
    string("change", "For a model that `--search` chose, how it differs from the audited one."),
    string("model_file", "Its path within the audit folder."),
)
