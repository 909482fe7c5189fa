"""The cells of a user's own criterion, with U and phi evaluated on each."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.config.hypothesis import Criterion
from fairot_spark.projection.problem import Custom, Untestable


def evaluate(criterion: Criterion, cells: list[tuple[Any, int | None]], shares: Floats) -> Custom:
    """`cells` holds each cell's group and label, and `shares` its share of the rows."""
    u = np.array([_call(criterion, criterion.u, group, label) for group, label in cells])
    mean = shares @ u
    phi = np.array([_call(criterion, criterion.phi, vector, mean) for vector in u])
    if phi.shape[1] > limits.CONSTRAINTS or len(u) > 10 * limits.CONSTRAINTS:
        raise InputError(
            f"Criterion {quoted(criterion.name)} has more than {limits.CONSTRAINTS:,} constraints or "
            f"{10 * limits.CONSTRAINTS:,} cells. Use --min-group-size or fewer attributes."
        )
    jacobian = np.array([_jacobian(criterion, vector, mean, phi.shape[1]) for vector in u])
    if not (np.isfinite(phi).all() and np.isfinite(jacobian).all()):
        raise Untestable(f"phi is not finite at E[U] = {mean.round(6).tolist()}: a cell is empty.")
    return Custom(u, phi, jacobian)


def _call(criterion: Criterion, function: Callable[..., Any], *arguments: Any) -> Floats:
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(function(*arguments), float).ravel()
    except Exception as error:
        raise InputError(f"Criterion {quoted(criterion.name)} failed on {arguments}: {error!r}") from error


def _jacobian(criterion: Criterion, u: Floats, mean: Floats, constraints: int) -> Floats:
    if criterion.jacobian is None:
        steps = 1e-5 * np.where(mean == 0, 1, np.abs(mean))
        ahead, behind = (
            np.array([_call(criterion, criterion.phi, u, mean + sign * step) for step in np.diag(steps)])
            for sign in (1, -1)
        )
        return (ahead - behind).T / (2 * steps)
    given = _call(criterion, criterion.jacobian, u, mean)
    if given.size != constraints * len(mean):
        raise InputError(
            f"The Jacobian of {quoted(criterion.name)} has {given.size} entries. "
            f"It must be {constraints} constraints by {len(mean)} components of U."
        )
    return given.reshape(constraints, len(mean))
