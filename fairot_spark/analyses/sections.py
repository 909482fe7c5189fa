"""The analyses' sections of the report, in the order of the page."""

from __future__ import annotations

from fairot_spark.analyses.amounts.report import amount_listings
from fairot_spark.analyses.causes.report import causes_view
from fairot_spark.analyses.challengers.report import alternatives_view, challenger_sentence
from fairot_spark.analyses.controls.report import control_listings
from fairot_spark.analyses.features.report import features_view
from fairot_spark.analyses.impact.overrides import override_listings
from fairot_spark.analyses.impact.report import impact_view
from fairot_spark.analyses.levels.report import level_listings
from fairot_spark.analyses.parity.report.figures import parity_view
from fairot_spark.analyses.scores.report import score_listings, scores_view
from fairot_spark.analyses.search.report import search_sentences, search_view
from fairot_spark.analyses.stages.report import stage_listings
from fairot_spark.analyses.sweep.report import sweep_figures
from fairot_spark.display.sections import Section, listed_section

SECTIONS = (
    listed_section("analyses/controls/section.html", control_listings, "gaps"),
    listed_section("analyses/amounts/section.html", amount_listings, "amounts"),
    listed_section("analyses/levels/section.html", level_listings, "levels"),
    listed_section("analyses/stages/section.html", stage_listings, "stages"),
    Section("analyses/scores/section.html", scores_view, tables=("aucs",), listings=score_listings),
    Section("analyses/parity/report/section.html", parity_view),
    listed_section("analyses/impact/overrides.html", override_listings, "groups"),
    Section("analyses/causes/section.html", causes_view, tables=("causes",)),
    Section("analyses/features/section.html", features_view),
    Section("analyses/sweep/section.html", sweep_figures),
    Section("analyses/search/section.html", search_view, search_sentences, ("search", "challengers")),
    Section(
        "analyses/challengers/section.html",
        alternatives_view,
        lambda tables, _: challenger_sentence(tables),
        ("alternatives", "challengers"),
    ),
    Section("analyses/impact/section.html", impact_view, appendix=True),
)
