"""Made-up loan applications, scored by a model that leans on a proxy for ethnicity."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fairot_spark.base.errors import InputError, quoted

_MARK = {b"made_by": b"fairot demo"}
_OF_CANDIDATES = [0.55, 0.17, 0.17, 0.1, 0.01]
_SHARES = [0.58, 0.16, 0.18, 0.08]


def loans(rows: int, seed: int = 7) -> pa.Table:
    rng = np.random.default_rng(seed)
    ethnicity = rng.choice(["White", "Black", "Hispanic", "Asian"], rows, p=_SHARES)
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
    columns |= _chances(ethnicity, neighborhood, seed) | _terms(score, seed)
    return pa.table(columns).replace_schema_metadata(_MARK)


def _terms(score: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    """What the score leads to: a tier, a rate from that tier's sheet, and perhaps a loan."""
    rng, tier = np.random.default_rng([seed, 2]), np.digitize(score, [0.7, 0.85])
    return {
        "tier": np.array(["standard", "preferred", "prime"])[tier],
        "interest": (9 - 1.25 * tier + rng.normal(0, 0.3, len(score))).round(2),
        "funded": (score >= 0.6) & (rng.random(len(score)) < 0.8),
    }


def _chances(ethnicity: np.ndarray, neighborhood: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    """Each group's probability by Bayes' rule, from the neighborhood and a made-up surname."""
    groups = np.array(["White", "Black", "Hispanic", "Asian"])
    surname = 1.8 * (ethnicity[:, None] == groups)
    surname += np.random.default_rng([seed, 1]).normal(0, 1, surname.shape)
    odds = np.exp(1.8 * surname - (neighborhood[:, None] - [0, -0.9, -0.4, 0]) ** 2 / 2) * _SHARES
    return {f"p_{name.lower()}": column for name, column in zip(groups, (odds.T / odds.sum(axis=1)).round(4))}


def candidates(rows: int = 6000, seed: int = 7) -> pa.Table:
    """The screen is blind. The next step goes against women, and so does pay."""
    rng = np.random.default_rng(seed)
    woman, experience, assessment = rng.random(rows) < 0.45, rng.gamma(3, 2, rows), rng.normal(70, 10, rows)
    engineer, screened = rng.random(rows) < 0.55 - 0.2 * woman, assessment >= 68
    hired = screened & (rng.random(rows) < 0.45 - 0.12 * woman)
    pay = np.exp(10.8 + 0.35 * engineer + 0.08 * experience**0.5 - 0.03 * woman + rng.normal(0, 0.08, rows))
    columns = {
        "sex": np.where(woman, "female", "male"),
        "ethnicity": rng.choice(["White", "Black", "Hispanic", "Asian", "Other"], rows, p=_OF_CANDIDATES),
        "job": np.where(engineer, "engineer", "support"),
        "experience": experience.round(1),
        "assessment": assessment.round(1),
        "screened": screened,
        "hired": hired,
        "pay": pa.array(pay.round(-2), mask=~hired),
    }
    return pa.table(columns).replace_schema_metadata(_MARK)


def write_example(path: Path, table: pa.Table) -> None:
    folder = path.parent
    try:
        if path.exists() and (pq.read_schema(path).metadata or {}).get(b"made_by") != _MARK[b"made_by"]:
            raise InputError(f"{quoted(path)} exists, and the demo did not write it. Choose another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        pq.write_table(table, path)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"Cannot write {quoted(path)}: {error}. Choose another folder.") from None
