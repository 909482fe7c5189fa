"""Made-up borrowers with every kind of outcome, and the regressions that statsmodels fits to them."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import special

PROXY = {"name": "estimated", "reference": "a", "probabilities": {"a": "p_a", "b": "p_b", "c": "p_c"}}


def borrowers(rows=1500, seed=3, harm=0.0):
    """Group b has lower scores, and is treated worse by `harm` on top of that."""
    random = np.random.default_rng(seed)
    chances = random.dirichlet([0.6, 0.3, 0.15], rows)
    group = np.array(["a", "b", "c"])[(random.random(rows)[:, None] > chances.cumsum(axis=1)).sum(axis=1)]
    fico, debt = random.normal(700 - 30 * (group == "b"), 50).round(), random.gamma(9, 4, rows)
    merit, harmed = (fico - 690) / 50 - (debt - 36) / 20, harm * (group == "b")
    score = special.expit(merit - harmed)
    frame = pd.DataFrame({
        "id": np.arange(rows),
        "race": group,
        "fico": fico,
        "debt": debt,
        "product": random.choice(["car", "home", "card"], rows),
        "region": random.choice(["north", "south"], rows),
        "branch": random.integers(0, 60, rows),
        "survey": random.uniform(0.5, 3, rows),
        "times": random.integers(1, 4, rows),
        "score": score,
        "distance": random.exponential(1, rows),
        "approved": 1 * (random.random(rows) < score),
        "funded": 1 * (random.random(rows) < 0.8),
        "repaid": 1 * (random.random(rows) < special.expit(merit)),
        "pay": np.exp(10 + 0.1 * (merit - harmed) + random.normal(0, 0.2, rows)),
        "tier": np.array(["low", "mid", "top"])[np.digitize(random.normal(merit - harmed), [-1, 1])],
    })  # fmt: skip
    return frame.assign(p_a=chances[:, 0], p_b=chances[:, 1], p_c=chances[:, 2])


def shortfalls(formula, frame, weights=None, **fit):
    """How far b and c are behind a, and the standard errors."""
    model = smf.wls(formula, frame, weights=1.0 if weights is None else frame[weights]).fit(**fit)
    names = ["race[T.b]", "race[T.c]"] if "race" in formula else ["p_b", "p_c"]
    return -model.params[names].to_numpy(), model.bse[names].to_numpy()


def by_group(table):
    return table.sort_values("group").set_index("group")
