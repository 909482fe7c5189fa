"""Time and peak memory at the corners of the limits, on 1 million rows and four criteria.

    python scripts/corners.py [GROUPSxSEGMENTS ...] [--cap 2GB] [-- FLAGS FOR THE AUDIT]

Each audit has a process of its own, with the cap as its FAIROT_MEMORY.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

ROWS = 1_000_000


def measure(groups, segments, cap, flags):
    random = np.random.default_rng(0)
    score = random.random(ROWS)
    columns = {"group": random.integers(0, groups, ROWS), "segment": random.integers(0, segments, ROWS)}
    with tempfile.TemporaryDirectory() as folder:
        pq.write_table(
            pa.table(columns | {"score": score, "label": random.random(ROWS) < score}), f"{folder}/a.parquet"
        )
        command = [
            sys.executable,
            "-m",
            "fairot_spark",
            "audit",
            f"{folder}/a.parquet",
            "--output",
            f"{folder}/out",
        ]
        command += [
            "--group",
            "group",
            "--segment",
            "segment",
            "--score",
            "score",
            "--threshold",
            "0.5",
            "--label",
            "label",
        ]
        began, quiet = time.perf_counter(), subprocess.DEVNULL
        audit = subprocess.Popen(
            [*command, *flags], env=os.environ | {"FAIROT_MEMORY": cap}, stdout=quiet, stderr=quiet
        )
        _, status, usage = os.wait4(audit.pid, 0)
    figures = f"{time.perf_counter() - began:.0f} s | {usage.ru_maxrss / 1000:,.0f} MB"
    print(f"| {groups:,} | {segments:,} | {os.waitstatus_to_exitcode(status)} | {figures} |", flush=True)


if __name__ == "__main__":
    own, _, flags = " ".join(sys.argv[1:]).partition("-- ")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corners", nargs="*", default=["1000x8", "1000x30", "100x1000", "1000x1000"])
    parser.add_argument("--cap", default="2GB")
    options = parser.parse_args(own.split())
    print("| groups | segments | exit code | time | peak memory |\n|--:|--:|--:|--:|--:|")
    for corner in options.corners:
        measure(*map(int, corner.split("x")), options.cap, flags.split())
