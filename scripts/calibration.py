"""Measure how often each method rejects fair and unfair models. Prints Markdown tables.

python scripts/calibration.py [--repetitions 2000] [--only TEXT] [--jobs 2]
"""

from __future__ import annotations

import argparse
import os
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
from designs import FAIR_DESIGNS, UNFAIR_DESIGNS, Design
from scenarios import BOUNDARY_NULLS, EXACT_NULLS, UNFAIR, Scenario
from scipy import stats
from textbook import nothing

from fairot_spark import projection_test

ALPHA = 0.05
SCENARIOS = {"exact": EXACT_NULLS, "boundary": BOUNDARY_NULLS, "unfair": UNFAIR}
DESIGNS = {"fair design": FAIR_DESIGNS, "unfair design": UNFAIR_DESIGNS}
RIVALS = {
    "cmh": "CMH",
    "worst_comparison": "Bonferroni",
    "sandwich": "sandwich",
    "kish": "Kish",
    "nothing": "",
}


@dataclass(frozen=True)
class Rejections:
    auto: float
    auto_at_1_percent: float
    limit_decided: float
    rival: float


def pearson(rows: dict[str, Any]) -> float:
    """Pearson's chi-square test with no correction, from SciPy, summed over the criterion's tables."""
    parts = {"statistical_parity": [slice(None)], "equal_opportunity": [rows["label"]]}
    statistic = df = 0
    for part in parts.get(rows["criterion"], [rows["label"], ~rows["label"]]):
        table = stats.contingency.crosstab(rows["group"][part], rows["decision"][part]).count
        result = stats.chi2_contingency(table, correction=False)
        statistic, df = statistic + result.statistic, df + result.dof
    return float(stats.chi2.sf(statistic, df)) if df else 1.0


def paper(rows: dict[str, Any]) -> float:
    return projection_test(**rows, method="paper").pvalue


def measure(scenario: Scenario | Design, repetitions: int, rival: Any = None) -> Rejections:
    """Rates among the runs that could be tested. The seed is the scenario's name, so nobody picks it."""
    rng = np.random.default_rng(zlib.crc32(scenario.name.encode()))
    runs = []
    for _ in range(repetitions):
        rows = scenario.draw(rng)
        result = projection_test(**rows)
        if not np.isnan(result.pvalue):
            other = rival(rows) if rival else np.nan
            runs.append(
                [result.pvalue < ALPHA, result.pvalue < 0.01, result.method == "limit", other < ALPHA]
            )
    return Rejections(*np.mean(runs, axis=0))


def design_row(kind: str, repetitions: int, index: int) -> str:
    design = DESIGNS[kind][index]
    found = measure(design, repetitions, design.rival)
    rival = "" if design.rival is nothing else f"{100 * found.rival:.1f}"
    missed = found.auto > 0.065 if kind == "fair design" else found.auto < found.rival - 0.08
    own = f"{100 * found.auto:.1f} | {100 * found.auto_at_1_percent:.1f}"
    return f"| {design.name} | {own} | {rival} | {RIVALS[design.rival.__name__]} | {'missed' * int(missed)} |"


def table_row(kind: str, repetitions: int, index: int) -> str:
    if kind in DESIGNS:
        return design_row(kind, repetitions, index)
    scenario = SCENARIOS[kind][index]
    found = measure(scenario, repetitions, pearson if kind == "unfair" else paper)
    if kind == "unfair":
        fair = measure(replace(scenario, gaps=()), repetitions, pearson)
        cells = [found.auto, found.rival, fair.auto, fair.rival]
        missed = found.auto < found.rival - 0.03
    else:
        cells = [found.auto, found.auto_at_1_percent, found.rival]
        missed = found.auto > 0.065 or (
            kind == "exact" and scenario.smallest_cell >= 100 and found.auto < 0.03
        )
    figures = " | ".join(f"{100 * cell:.1f}" for cell in cells)
    return f"| {scenario.name} | {figures} | {100 * found.limit_decided:.0f} | {'missed' if missed else ''} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=2000)
    parser.add_argument("--only", default="", help="scenarios whose kind or name holds this text")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    fair = ["`auto`", "`auto` at 1%", "`paper`"]
    headings = {
        "exact": fair,
        "boundary": fair,
        "unfair": ["`auto`", "Pearson", "`auto` if fair", "Pearson if fair"],
    }
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for kind, scenarios in (SCENARIOS | DESIGNS).items():
            own = (
                [*headings[kind], "limit law decides"]
                if kind in headings
                else [*fair[:2], "textbook", "which"]
            )
            columns = [kind, *own, "target"]
            print("\n| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
            chosen = [i for i, scenario in enumerate(scenarios) if options.only in f"{kind} {scenario.name}"]
            for row in pool.map(partial(table_row, kind, options.repetitions), chosen):
                print(row, flush=True)


if __name__ == "__main__":
    main()
