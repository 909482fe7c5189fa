"""The paper's LP, row by row, written with no help from the package."""

import numpy as np
from scipy.optimize import linprog

LABELS = {
    "statistical_parity": [None],
    "equal_opportunity": [1],
    "predictive_equality": [0],
    "equalized_odds": [1, 0],
}


def phi_rows(groups, label, criterion, references, ratio=1.0, weight=None, strata=None):
    """phi per row, constraints by rows, divided by N."""
    weight = np.ones(len(groups[0])) if weight is None else weight
    strata = np.zeros(len(weight)) if strata is None else strata
    rows = []
    for stratum in np.unique(strata):
        for wanted in LABELS[criterion]:
            part = (strata == stratum) & (True if wanted is None else label == wanted)
            for group, reference in zip(groups, references):
                base = weight * (part & (group == reference))
                for other in np.unique(group):
                    if other != reference:
                        own = weight * (part & (group == other))
                        rows.append(ratio * base / base.sum() - own / own.sum())
    return np.array(rows)


def bounds_of(tolerance=None, sided="two", min_ratio=None):
    upper = tolerance or 0.0
    return (-np.inf if sided == "one" or min_ratio else -upper), upper


def row_lp(decision, distance, phi, bounds=(0.0, 0.0), weight=None):
    """N P, or infinity if no plan is feasible."""
    decision = np.asarray(decision, float)
    weight = np.ones(len(decision)) if weight is None else weight
    movable = np.isfinite(distance)
    cost = np.where(movable, distance, 0) * weight
    unit = np.median(cost[cost > 0]) if cost.any() else 1.0
    size = len(decision)
    effect, now = size * phi * (1 - 2 * decision), size * phi @ decision
    lower, upper = bounds
    matrix, limit = effect, size * upper - now
    if lower > -np.inf:
        matrix, limit = np.vstack([matrix, -effect]), np.concatenate([limit, now - size * lower])
    options = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-9}
    box = np.column_stack([np.zeros(size), movable])
    result = linprog(cost / unit, A_ub=matrix, b_ub=limit, bounds=box, options=options)
    assert result.status in (0, 2), result.message
    return result.fun * unit if result.status == 0 else np.inf


DISTANCES = {
    "smooth": lambda rng, n: rng.exponential(size=n),
    "zeros": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.7),
    "ties": lambda rng, n: rng.integers(0, 4, n) + 0.5,
    "ones": lambda rng, n: np.ones(n),
    "some infinite": lambda rng, n: np.where(rng.random(n) < 0.4, np.inf, rng.random(n)),
    "mostly infinite": lambda rng, n: np.where(rng.random(n) < 0.9, np.inf, rng.random(n)),
    "tiny": lambda rng, n: 1e-9 * rng.exponential(size=n),
    "huge": lambda rng, n: 1e9 * rng.exponential(size=n),
    "wide": lambda rng, n: 10 ** rng.uniform(-3, 3, n),
    "lumpy": lambda rng, n: np.where(rng.random(n) < 0.5, 0.25, rng.random(n)),
}
NULLS = [{}, {"tolerance": 0.05}, {"tolerance": 0.03, "sided": "one"}, {"min_ratio": 0.8}]


def random_rows(seed, size, groups, distances):
    """Two attributes, with every cell filled."""
    rng = np.random.default_rng(seed)
    first = rng.choice(groups, size, p=rng.dirichlet(np.full(groups, 2.0)))
    second, label = rng.integers(0, 2, size), rng.integers(0, 2, size)
    filler = np.arange(4 * groups)
    first[filler], second[filler], label[filler] = filler // 4, filler // 2 % 2, filler % 2
    decision = (rng.random(size) < rng.uniform(0.1, 0.9, groups)[first] + 0.1 * second).astype(int)
    return decision, DISTANCES[distances](rng, size), first, second, label
