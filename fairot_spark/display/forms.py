"""Each field's words for the same facts."""

from __future__ import annotations

from dataclasses import dataclass

from fairot_spark.tables.rows import Record


@dataclass(frozen=True)
class Form:
    name: str
    title: str
    person: str
    people: str
    got: str  # what those with the favorable decision did
    refused: str
    rate: str


PLAIN = Form(
    "plain", "Fairness audit", "person", "people", "got the favorable decision", "did not", "Selection rate"
)
_FORMS = (
    PLAIN,
    Form(
        "lending",
        "Fair lending review",
        "applicant",
        "applicants",
        "were approved",
        "were denied",
        "Approval rate",
    ),
    Form(
        "employment",
        "Adverse impact analysis",
        "person",
        "people",
        "were selected",
        "were not",
        "Selection rate",
    ),
    Form(
        "ll144", "Summary of a bias audit", "person", "people", "were selected", "were not", "Selection rate"
    ),
)


def form_of(config: Record) -> Form:
    return next((form for form in _FORMS if form.name == config.get("form")), PLAIN)
