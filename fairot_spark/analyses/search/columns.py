"""The table `search`."""

from __future__ import annotations

from fairot_spark.tables.columns import TableSpec, integer, real, string

CHOSEN, AUDITED = "chosen", "audited"
MOST_SURPLUS = 0.02  # of all rows. A model that selects more looks fairer for that alone.

SEARCH = TableSpec(
    "search",
    "model that `--search` tried. Its figures are from the half of the rows that chooses, at the audited "
    "selection rate",
    integer("round", "How many factors it holds by choice. The audited model is round 0."),
    string("change", "What it holds, in words."),
    string(
        "attribute", "The one with the lowest impact ratio under the audited model, which the search helps."
    ),
    real("impact_ratio", "That attribute's lowest selection rate over its highest."),
    real("other_impact_ratio_change", "The worst change in another attribute's."),
    real("auc", "Within about 0.001."),
    real("bad_rate", "The share of negative labels among the selected."),
    real("swapped", "The share of all rows that get the other decision."),
    string("outcome", "`audited`, `chosen`, or why it was not."),
    string("challenger", "Its name in `challengers`, if it was chosen."),
)
