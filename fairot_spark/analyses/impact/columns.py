"""The tables `groups` and `impact`."""

from __future__ import annotations

from fairot_spark.tables.columns import (
    ATTRIBUTE,
    GROUP,
    SEGMENT,
    Column,
    TableSpec,
    boolean,
    integer,
    real,
    string,
    with_interval,
)

_MEASURES = {
    "selection_rate": "The share of favorable decisions.",
    "tpr": "That share among positive labels. For a risk score: the unflagged, among those who did well.",
    "fpr": "That share among negative labels: a risk score's false negatives.",
    "fnr": "The share of unfavorable decisions among positive labels: a risk score's false positives.",
    "tnr": "That share among negative labels.",
    "precision": "The share of positive labels among favorable decisions.",
    "accuracy": "The share of decisions that agree with the label.",
}


def _compared(name: str, meaning: str) -> list[Column]:
    difference = with_interval(f"{name}_difference", "The group's less the reference's.")
    return [
        with_interval(name, meaning),
        difference,
        with_interval(f"{name}_ratio", "The group's over the reference's."),
    ]


GROUPS = TableSpec(
    "groups",
    "attribute, group and segment. A pool has a row beside its members'",
    ATTRIBUTE,
    GROUP,
    SEGMENT,
    string("status", "`tested`, `pooled`, `left out` or `unknown`."),
    boolean("is_reference", "The others are compared with this group."),
    boolean("too_small", "It has under 30 rows."),
    integer("n", "Its rows."),
    integer("selected", "Those with the favorable decision."),
    integer("labeled", "Those with a label."),
    integer("positives", "Those with the positive label."),
    with_interval("impact_ratio", "Its selection rate over the highest tested one."),
    *(column for measure in _MEASURES.items() for column in _compared(*measure)),
    with_interval("regression_selection_rate", "For estimated groups, `selection_rate` by regression."),
    with_interval("regression_impact_ratio", "For estimated groups, `impact_ratio` by regression."),
    integer(
        "overridden_to_favorable",
        "Beside a score or a model: computed as unfavorable, and recorded as favorable.",
    ),
    integer("overridden_to_unfavorable", "Computed as favorable, and recorded as unfavorable."),
)

IMPACT = TableSpec(
    "impact",
    "category, of each attribute and each pair of attributes",
    ATTRIBUTE,
    GROUP,
    SEGMENT,
    integer("applicants", "Its rows."),
    integer("selected", "Those with the favorable decision."),
    real("share", "Its share of all rows."),
    real("selection_rate", _MEASURES["selection_rate"]),
    real("impact_ratio", "That rate over the highest."),
    real("median_score", "Of all rows in the segment."),
    real("scoring_rate", "The share that scored better than the median."),
    real("scoring_impact_ratio", "That rate over the highest."),
    boolean("unknown", "These rows have no category."),
    boolean("under_two_percent", "It has under 2% of the rows."),
    string("compared_with", "The most selected category, which the next columns refer to."),
    real("p_value", "Of no gap, allowing for every pair of the attribute."),
    real("scoring_p_value", "The same for the scoring rate."),
    real("adverse_ratio", "The ratio of their shares of unfavorable decisions."),
    real("shortfall", "How many more would be selected at that category's rate."),
    real("standard_deviations", "The gap's pooled z."),
    real(
        "fisher_p_value",
        "Two-sided. Only for known groups without sampling weights or clusters, if one of the two has at "
        "most 100,000 rows.",
    ),
    real("odds_ratio", "Its odds over that category's."),
    real("standardized_difference", "Cohen's d: its mean score less that category's."),
    *(
        real(
            f"{name}_{end}",
            f"The {extreme} that `{name}` could be, [if every group were known](values.md#unknown-groups).",
        )
        for name in ("selection_rate", "impact_ratio")
        for end, extreme in (("min", "least"), ("max", "most"))
    ),
)
