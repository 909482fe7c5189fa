"""Small steps on matrices that the statistics share."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from scipy import sparse

from fairot_spark.base.dtypes import Floats, Ints

Matrix: TypeAlias = sparse.csr_matrix


def indicator(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Matrix:
    return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape)


def adder(codes: Ints, count: int, factors: Floats | None = None) -> Matrix:
    """The matrix that sums rows by their codes, each times its factor."""
    factors = np.ones(len(codes)) if factors is None else factors
    return sparse.csc_matrix((factors, codes, np.arange(len(codes) + 1)), (count, len(codes)))


def entries(matrix: Matrix, rows: Ints, columns: Ints) -> Floats:
    return np.asarray(matrix[rows, columns]).ravel() if len(rows) else np.zeros(0)


def diagonal(values: Floats) -> Matrix:
    """What is undefined, as for a subgroup with no rows, becomes zero."""
    return sparse.diags(np.nan_to_num(values, posinf=0, neginf=0)).tocsr()


def at_least(covariance: Floats, floor: Floats) -> Floats:
    """The covariance, raised to the floor in every direction in which it is lower."""
    basis = whitening(floor)
    values, vectors = np.linalg.eigh(basis.T @ covariance @ basis)
    directions = floor @ basis @ vectors
    return floor + directions * np.maximum(values - 1, 0) @ directions.T


def whitening(matrix: Floats) -> Floats:
    """W with W' matrix W = I on the matrix's range; redundant constraints drop out."""
    diagonal = np.sqrt(np.maximum(matrix.diagonal(), 0))
    scale = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
    values, vectors = np.linalg.eigh(matrix * (scale[:, None] * scale))
    kept = values > 1e-11 * len(values)
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
