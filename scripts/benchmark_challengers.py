"""Time an audit with ten challengers against the same audit without them.

    python scripts/benchmark_challengers.py [--rows N] [--engines local spark] [--folder DIR]

The audit is the standard one: two attributes, four criteria, a score in Parquet files. The challengers are
either matched to its selection rate or given thresholds. Each figure is the best of the repeats.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

from benchmark_data import stored

from fairot_spark import audit

NAMES = [f"challenger{index}" for index in range(10)]
CASES = {"one audit": [], "matched": NAMES, "own thresholds": [f"{name}=0.5" for name in NAMES]}


def rivals(folder: Path, rows: int) -> str:
    """Each challenger leans less on the group than the one before, and has noise of its own."""
    draws = [
        "id",
        "'race ' || floor(6 * uniform(id, 1) ** 2)::INT AS race",
        "IF(uniform(id, 2) < 0.5, 'Male', 'Female') AS sex",
        "(uniform(id, 3) < 0.4)::INT AS label",
    ]
    margin = ["*", "normal(id, 4) + 1.2 * label - 0.6 AS z", "(race = 'race 1')::INT AS minority"]
    scores = [
        f"1 / (1 + exp({0.1 - 0.01 * index} * minority - z + uniform(id, {20 + index}) - 0.5)) AS {name}"
        for index, name in enumerate(NAMES)
    ]
    columns = ["race", "sex", "label", "1 / (1 + exp(0.1 * minority - z)) AS score", *scores]
    return stored(folder / f"challengers-{rows}", rows, draws, margin, columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, default=20_000_000)
    parser.add_argument("--engines", nargs="+", default=["local", "spark"])
    parser.add_argument("--folder", type=Path, help="keep the data here, for another run")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("| engine | case | scans | time | ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        path = rivals(options.folder or Path(scratch), options.rows)
        config = {
            "input": path,
            "groups": ["race", "sex"],
            "score": "score",
            "threshold": 0.5,
            "label": "label",
        }
        for engine in options.engines:
            best: dict[str, tuple[float, int]] = {}
            for case, challengers in [*CASES.items()] * options.repeats:
                began = time.perf_counter()
                result = audit(None, config | {"engine": engine, "challengers": challengers})
                timing = time.perf_counter() - began, result.runs.scans[0]
                best[case] = min(best.get(case, timing), timing)
            for case, (seconds, scans) in best.items():
                ratio = seconds / best["one audit"][0]
                print(f"| {engine} | {case} | {scans} | {seconds:.1f} s | {ratio:.1f} |", flush=True)


if __name__ == "__main__":
    main()
