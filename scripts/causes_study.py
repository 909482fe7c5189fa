"""How often `causes` finds a planted stand-in, and how often `--search` calls a model fairer that is not.

    python scripts/causes_study.py [--audits 200] [--rows 4000]

Each model is fitted once, and each audit draws new applicants.
"""

import argparse

import numpy as np
import pandas as pd
from xgboost import XGBClassifier

from fairot_spark import audit, import_model

ALIKE = ["income", "debt", "tenure"]  # they count in every model, and are spread alike in both groups
FEATURES = ["zip_risk", "bankrupt", *ALIKE]
WEAK = [f"weak{index}" for index in range(12)]


def applicants(random, rows, correlation=0.0):
    """`zip_risk` stands in for the group. `bankrupt` is rare, and a little commoner in it."""
    group, noise = random.random(rows) < 0.3, random.normal(size=(4, rows))
    frame = pd.DataFrame(dict(zip(ALIKE, noise)))
    frame["zip_risk"] = 0.9 * group + (1 - correlation**2) ** 0.5 * noise[3] - correlation * frame.income
    frame["bankrupt"] = 1.0 * (random.random(rows) < 0.03 + 0.03 * group)
    return frame.assign(race=np.where(group, "b", "a"))


def knock_out(rows):
    return rows.income - 0.5 * rows.debt + 0.3 * rows.tenure - 0.5 * rows.zip_risk - 30 * rows.bankrupt


def interactions(rows):
    return rows.income + rows.debt * rows.tenure - rows.zip_risk * (rows.debt > 0) - rows.bankrupt


def boosted(merit, correlation=0.0, trees=100):
    random = np.random.default_rng(0)
    rows = applicants(random, 20_000, correlation)
    repaid = merit(rows) + 0.5 * random.logistic(size=len(rows)) > 0
    return import_model(XGBClassifier(n_estimators=trees, max_depth=4).fit(rows[FEATURES], repaid))


def linear(**coefficients):
    return {"type": "linear", "coefficients": coefficients, "intercept": 0}


def causes(audits, rows):
    print("| model | stand-in first, % | a feature that does not differ is named, % | any of three, % |")
    print("|---|--:|--:|--:|")
    designs = [
        ("linear, with a knock-out", linear(income=1, debt=-0.5, tenure=0.3, zip_risk=-0.5, bankrupt=-30), 0),
        ("boosted, with a knock-out", boosted(knock_out), 0),
        ("boosted, the stand-in correlated 0.7 with income", boosted(knock_out, 0.7), 0.7),
        ("boosted, with interactions", boosted(interactions), 0),
    ]
    for seed, (name, model, correlation) in enumerate(designs, 1):
        random, first, named = np.random.default_rng(seed), [], []
        for _ in range(audits):
            config = {"groups": "race=a", "model": model, "causes": True}
            parts = audit(applicants(random, rows, correlation), config).causes.set_index("factor")
            first.append(parts.closed.idxmax() == "zip_risk")
            named.append(parts.proven[ALIKE])
        shares = np.mean(first), np.mean(named, axis=0).max(), np.any(named, axis=1).mean()
        print(f"| {name} | " + " | ".join(f"{100 * share:.1f}" for share in shares) + " |", flush=True)


def search(audits, rows):
    print("\n| the truth | a model is chosen, % | it is called fairer, % |\n|---|--:|--:|")
    weak = dict.fromkeys(WEAK, 0.2)
    designs = [
        ("no model has a gap", linear(income=1, **weak), []),
        ("only a protected feature makes the gap", linear(income=1, zip_risk=-0.5, **weak), ["zip_risk"]),
        ("holding the stand-in closes the gap", linear(income=1, zip_risk=-0.5, **weak), []),
    ]
    for seed, (name, model, protect) in enumerate(designs, 1):
        random, chosen, fairer = np.random.default_rng(seed), [], []
        for _ in range(audits):
            frame = applicants(random, rows).assign(**{name: random.normal(size=rows) for name in WEAK})
            config = {"groups": "race=a", "model": model, "causes": False, "search": True, "protect": protect}
            found = audit(frame, config).challengers
            chosen.append(len(found) > 0)
            fairer.append(found.tests_fairer.any())
        print(f"| {name} | {100 * np.mean(chosen):.1f} | {100 * np.mean(fairer):.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--audits", type=int, default=200)
    parser.add_argument("--rows", type=int, default=4000)
    options = parser.parse_args()
    causes(options.audits, options.rows)
    search(options.audits, options.rows)
