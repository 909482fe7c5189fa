"""Made-up loan applications, scored by a model that leans on a proxy for ethnicity."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fairot_spark.base.errors import InputError, quoted

_MARK = {b"made_by": b"fairot demo"}


def loans(rows: int, seed: int = 7) -> pa.Table:
    rng = np.random.default_rng(seed)
    ethnicity = rng.choice(["White", "Black", "Hispanic", "Asian"], rows, p=[0.58, 0.16, 0.18, 0.08])
    income = np.exp(rng.normal(4, 0.4, rows))
    debt = rng.beta(2, 5, rows)
    years = rng.gamma(2, 3, rows)
    # The neighborhood says nothing about repayment, but the model uses it.
    neighborhood = rng.normal(0, 1, rows) - 0.9 * (ethnicity == "Black") - 0.4 * (ethnicity == "Hispanic")
    merit = 0.03 * (income - 58) - 5 * (debt - 0.29) + 0.12 * (years - 6) + 0.7
    score = 1 / (1 + np.exp(-(merit + 0.35 * neighborhood)))
    columns = {
        "id": np.arange(rows),
        "ethnicity": ethnicity,
        "sex": rng.choice(["female", "male"], rows, p=[0.48, 0.52]),
        "age": rng.integers(21, 70, rows),
        "region": rng.choice(["north", "south", "east", "west"], rows),
        "housing": rng.choice(["rent", "own", "family"], rows),
        "income": income,
        "debt": debt,
        "years_employed": years,
        "neighborhood": neighborhood,
        "score": score,
        "approved": score >= 0.6,
        "repaid": rng.random(rows) < 1 / (1 + np.exp(-merit)),
        "score_without_neighborhood": 1 / (1 + np.exp(-merit)),
        "score_more_neighborhood": 1 / (1 + np.exp(-(merit + 0.7 * neighborhood))),
    }
    return pa.table(columns).replace_schema_metadata(_MARK)


def write_loans(folder: Path, rows: int) -> Path:
    path = folder / "loans.parquet"
    try:
        if path.exists() and (pq.read_schema(path).metadata or {}).get(b"made_by") != _MARK[b"made_by"]:
            raise InputError(f"{quoted(path)} exists, and the demo did not write it. Choose another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        pq.write_table(loans(rows), path)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"Cannot write {quoted(path)}: {error}. Choose another folder.") from None
    return path
