"""Every table's columns. A release may add columns, but never renames, retypes or removes one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

FORMAT_VERSION = 1
TOO_SMALL = 30  # a group with fewer rows is marked too small to judge
MEASURES = ("selection_rate", "tpr", "fpr", "fnr", "tnr", "precision", "accuracy")

_TYPES = {
    "text": pa.string(),
    "int": pa.int64(),
    "real": pa.float64(),
    "flag": pa.bool_(),
    "time": pa.timestamp("us", "UTC"),
    "date": pa.date32(),
    "texts": pa.list_(pa.string()),
    "reals": pa.list_(pa.float64()),
    "matrix": pa.list_(pa.list_(pa.float64())),
}


def _schema(**columns: str) -> pa.Schema:
    """Each keyword is a type, numbered if it recurs, and its value the columns of that type."""
    fields = [
        (name, _TYPES[kind.rstrip("0123456789")]) for kind, names in columns.items() for name in names.split()
    ]
    return pa.schema([*fields, ("format_version", pa.int64())])


_COMPARED = [measure + form for measure in MEASURES for form in ("", "_difference", "_ratio")]


def _with_interval(*names: str) -> str:
    return " ".join(f"{name} {name}_low {name}_high" for name in names)


def _changed(name: str) -> str:
    return f"{name} audited_{name} {_with_interval(f'{name}_change')}"


_SWAPPED = {
    "int9": "n rows_no_score swapped_in swapped_out",
    "real9": "selection_rate audited_selection_rate",
}
_BY_REGRESSION = (
    f"regression_rate regression_reference_rate {_with_interval('regression_gap', 'regression_ratio')}"
)

SCHEMAS = {
    "tests": _schema(
        text="test criterion attribute reference segment",
        int="n",
        real="gap distance statistic critical_value p_value p_adjusted",
        text2="method verdict",
        real2="rows_moved",
        text3="note worst_group compared_with worst_condition",
        real3="gap_low gap_high ratio ratio_low ratio_high "
        "detectable_gap detectable_gap_all tolerance min_ratio alpha",
        text4="sided",
        int2="constraints",
        real4="accuracy accuracy_after",
        text5="compare worst_measured plan_driver",
        flag="within_limit",
        texts="left_out blind_groups caveats",
        real5="worst_measured_gap rows_granted rows_revoked",
        int3="plan_driver_n",
        flag9="estimated regression_beyond",
        real9=_with_interval("regression_gap", "regression_ratio"),
    ),
    "comparisons": _schema(
        text="test segment attribute group reference stratum",
        int="label n reference_n",
        real=f"{_with_interval('rate')} reference_rate {_with_interval('gap', 'ratio')} detectable_gap",
        flag="too_small beyond_tolerance judged pooled",
        real2="adverse_ratio odds_ratio size reference_size",
        real9=_BY_REGRESSION,
    ),
    "findings": _schema(
        text="test segment attribute group reference stratum",
        int="rank label n reference_n",
        real=f"rate reference_rate {_with_interval('gap', 'ratio')} adverse_ratio",
        flag="proven pooled",
        real9=_BY_REGRESSION,
    ),
    "groups": _schema(
        text="attribute group segment status",
        flag="is_reference too_small",
        int="n selected labeled positives",
        real=_with_interval("impact_ratio", *_COMPARED),
        real9=_with_interval("regression_selection_rate", "regression_impact_ratio"),
    ),
    "impact": _schema(
        text="attribute group segment",
        int="applicants selected",
        real="share selection_rate impact_ratio median_score scoring_rate scoring_impact_ratio",
        flag="unknown under_two_percent",
        text2="compared_with",
        real2="p_value scoring_p_value adverse_ratio shortfall standard_deviations fisher_p_value odds_ratio "
        "standardized_difference selection_rate_min selection_rate_max impact_ratio_min impact_ratio_max",
    ),
    "estimates": _schema(
        text="test segment",
        texts="constraints",
        real="bandwidth",
        matrix="S Sigma",
        reals="gamma violation",
        real2="primal dual score_statistic score_p_value limit_p_value cmh_statistic cmh_p_value "
        "strata_statistic strata_p_value",
    ),
    "null_law": _schema(text="test segment", real="observed", reals="statistic tail_probability"),
    "moves": _schema(
        text="test segment group stratum direction",
        int="label n",
        real="rows_moved cost cutoff cutoff_score share_at_cutoff",
    ),
    "features": _schema(text="test segment feature", real="cost share"),
    "feature_gaps": _schema(
        text="attribute group reference segment",
        int="label",
        text2="feature unit",
        real="mean reference_mean gap share",
        flag="high_is_favorable",
    ),
    "feature_scales": _schema(
        text="feature cost_group", real="scale", text2="basis may_change", flag="whole", reals="codes"
    ),
    "sweep": _schema(
        text="test segment",
        real="threshold selection_rate accuracy gap statistic distance",
        flag="is_current",
        texts="groups",
        reals="rates",
    ),
    "alternatives": _schema(
        text="challenger test attribute segment verdict",
        real=f"threshold {_changed('gap')} p_value {_changed('ratio')} ratio_p_value p_adjusted "
        f"{_changed('accuracy')} accuracy_p_value",
        text2="worst_group compared_with audited_worst_group",
        flag="gap_moved matched",
        **_SWAPPED,
        text3="doubt unscored_group worse_off_group worse_off_against",
        real2="shortfall audited_shortfall",
        flag2="by_ratio gap_grew trade_off less_accurate rate_changed",
    ),
    "swaps": _schema(text="challenger attribute group segment", **_SWAPPED),
    "challengers": _schema(
        text="challenger column favorable doubt",
        flag="matched",
        real=f"threshold {_changed('accuracy')} accuracy_p_value",
        int="tests_fairer tests_less_fair tests_untestable",
        **_SWAPPED,
        text2="accuracy_doubt",
        int2="tests_mixed",
    ),
    "scores": _schema(text="attribute group segment", flag="favorable", real="start stop boundary", int="n"),
    "runs": _schema(
        text="name source",
        date="as_of",
        time="started_at finished_at",
        int="rows_read rows_used rows_no_decision rows_no_weight rows_no_group rows_no_label rows_unmatched "
        "rows_disagreeing tests failed untestable scans plan_rows",
        texts="warnings",
        text2="config config_hash fairot_version spark_version python_version numpy_version scipy_version",
        text3="engine favorable positive input_snapshot input_fingerprint",
        int2="rows_no_cluster rows_cannot_cross input_files input_bytes",
        texts2="input_sample",
    ),
}

Record = dict[str, Any]
Tables = dict[str, Any]  # each a list of records, or `Rows`


def records(shared: Record, columns: Mapping[str, Any]) -> list[Record]:
    """Rows from columns, which are arrays or lists."""
    lists = [column if isinstance(column, list) else column.tolist() for column in columns.values()]
    return [shared | dict(zip(columns, row)) for row in zip(*lists)]
