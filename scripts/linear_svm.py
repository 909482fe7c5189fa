"""A linear SVM by an interior-point method.

On the paper's unscaled features LIBSVM needs millions of iterations per fit, and the experiment needs
96,000 fits. This reaches the same optimum in about twenty small linear solves.
"""

from __future__ import annotations

import numpy as np


def linear_svm(x: np.ndarray, y: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, float]:
    """Minimize |w|^2 / 2 + sum(costs * hinge loss), for labels 0 and 1. Returns w and the intercept."""
    center = x.mean(axis=0)
    signed = np.column_stack([x - center, np.ones(len(x))]) * (2 * y[:, None] - 1)
    ridge = np.diag([1.0] * x.shape[1] + [0.0])
    w, dual, slack, loss = np.zeros(len(ridge)), costs / 2, np.ones(len(x)), np.full(len(x), 2.0)
    for _ in range(200):
        room = costs - dual
        gap = slack @ dual + loss @ room
        if gap < 1e-9 * costs.sum():
            break
        target = 0.1 * gap / (2 * len(x))
        scaling = 1 / (loss / room + slack / dual)
        residual = 1 - signed @ w - target / room + target / dual
        step = np.linalg.solve(
            ridge + signed.T * scaling @ signed, (dual + scaling * residual) @ signed - ridge @ w
        )
        dual_step = scaling * (residual - signed @ step)
        slack_step = (target - slack * dual_step) / dual - slack
        loss_step = (target + loss * dual_step) / room - loss
        shrink = -min(
            (dual_step / dual).min(),
            (-dual_step / room).min(),
            (slack_step / slack).min(),
            (loss_step / loss).min(),
        )
        length = 0.99 / max(shrink, 0.99)
        w, dual = w + length * step, dual + length * dual_step
        slack, loss = slack + length * slack_step, loss + length * loss_step
    return w[:-1], float(w[-1] - w[:-1] @ center)
