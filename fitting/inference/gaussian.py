"""A normal distribution given by its precision, whose last coordinates may be very many.

Those coordinates, such as the effects of neighbourhoods, must not interact with each other. They
are eliminated first, so that only the others need a Cholesky factor.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

_LOWER: dict[str, Any] = {"lower": True, "check_finite": False}


class Information(NamedTuple):
    """The blocks of a likelihood's curvature: [[head, cross], [crossᵀ, diag(tail)]]."""

    head: np.ndarray
    cross: np.ndarray
    tail: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_array, separable: int) -> "Information":
        split = matrix.shape[0] - separable
        top = matrix[:split].toarray()
        return cls(top[:, :split], top[:, split:], matrix.diagonal()[split:])


class Gaussian:
    """Its precision is the information plus independent priors'. R is a root of its covariance."""

    def __init__(self, information: Information, prior_precision: np.ndarray) -> None:
        self._split = len(information.head)
        self._tail = information.tail + prior_precision[self._split :]
        self._regression = information.cross / self._tail
        head = information.head + np.diag(prior_precision[: self._split])
        self._factor = linalg.cholesky(head - self._regression @ information.cross.T, **_LOWER)

    def colour(self, normals: np.ndarray) -> np.ndarray:
        """R times a vector, or times each row of a matrix."""
        head, tail = normals[..., : self._split], normals[..., self._split :]
        head = linalg.solve_triangular(self._factor, head.T, **_LOWER, trans="T").T
        return np.concatenate([head, tail / np.sqrt(self._tail) - head @ self._regression], -1)

    def whiten(self, gradient: np.ndarray) -> np.ndarray:
        """Rᵀ times a vector."""
        head, tail = gradient[: self._split], gradient[self._split :]
        head = linalg.solve_triangular(self._factor, head - self._regression @ tail, **_LOWER)
        return np.r_[head, tail / np.sqrt(self._tail)]

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        """The covariance times a vector."""
        return self.colour(self.whiten(gradient))

    def variances(self) -> np.ndarray:
        inverse = linalg.lapack.dtrtri(self._factor, lower=1)[0]
        through_head = ((inverse @ self._regression) ** 2).sum(0)
        return np.r_[(inverse**2).sum(0), 1 / self._tail + through_head]

    def log_determinant(self) -> float:
        """Of the precision."""
        return float(2 * np.log(np.diag(self._factor)).sum() + np.log(self._tail).sum())
