"""Where every row went, and whether the ones left out fall evenly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from fairot_spark.errors import quoted
from fairot_spark.ndarrays import Floats
from fairot_spark.values import Categories

_UNEVEN = 0.01


@dataclass
class Census:
    """rows_read = rows_used + rows_no_decision + rows_no_weight + rows_no_group."""

    rows_read: int
    rows_used: int
    rows_no_decision: int
    rows_no_weight: int
    rows_no_group: int
    rows_no_label: int | None
    rows_unmatched: int | None
    rows_disagreeing: int | None
    warnings: list[str]


def uneven_warning(opening: str, counts: list[tuple[Categories, Floats, Floats]]) -> str:
    """`counts` holds, per attribute, the rows lost and all rows in each group."""
    findings = []
    for groups, lost, rows in counts:
        present = np.flatnonzero(rows)
        share, overall = lost[present] / rows[present], lost.sum() / max(rows.sum(), 1)
        if not 0 < overall < 1:
            continue
        deviance = (
            2 * rows[present] @ (special.rel_entr(share, overall) + special.rel_entr(1 - share, 1 - overall))
        )
        if special.chdtrc(len(present) - 1, deviance) < _UNEVEN or share.max() == 1:
            most, least = (
                f"{share[i]:.1%} of {quoted(groups.names[present[i]])}"
                for i in (share.argmax(), share.argmin())
            )
            findings.append(f"{quoted(groups.column)} ({most}, against {least})")
    if findings:
        return f"{opening} They fall unevenly across {' and '.join(findings)}, which may bias the result."
    return f"{opening} They show no sign of falling unevenly across groups."
