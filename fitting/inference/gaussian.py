"""A multivariate normal given by its precision, whose last coordinates may be very many.

Those coordinates, such as the effects of neighbourhoods, must not interact with each other. They
are eliminated first, so that only the Schur complement needs a Cholesky factor:

    head − cross · diag(tail)⁻¹ · crossᵀ
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pipefit.fitting.inference.factors import Arrow, ArrowFactor, DenseFactor


class Information(NamedTuple):
    """The blocks of a likelihood's curvature: [[head, cross], [crossᵀ, diag(tail)]]."""

    head: np.ndarray | Arrow
    cross: np.ndarray
    tail: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_array, separable: int) -> "Information":
        split = matrix.shape[0] - separable
        if not separable and (arrow := Arrow.of(matrix)):
            return cls(arrow, np.zeros((split, 0)), np.zeros(0))
        top = matrix[:split].toarray()
        return cls(top[:, :split], top[:, split:], matrix.diagonal()[split:])


class Gaussian:
    """Its precision is the information plus independent priors'. R is a root of its covariance."""

    def __init__(self, information: Information, prior_precision: np.ndarray) -> None:
        self._split = len(information.cross)
        self._tail = information.tail + prior_precision[self._split :]
        self._regression = information.cross / self._tail
        self._factor: ArrowFactor | DenseFactor
        if isinstance(information.head, Arrow):
            self._factor = ArrowFactor(information.head, prior_precision)
        else:
            head = information.head + np.diag(prior_precision[: self._split])
            self._factor = DenseFactor(head - self._regression @ information.cross.T)

    def colour(self, normals: np.ndarray) -> np.ndarray:
        """R times a vector, or times each row of a matrix."""
        head, tail = normals[..., : self._split], normals[..., self._split :]
        head = self._factor.colour(head)
        return np.concatenate([head, tail / np.sqrt(self._tail) - head @ self._regression], -1)

    def whiten(self, gradient: np.ndarray) -> np.ndarray:
        """Rᵀ times a vector."""
        head, tail = gradient[: self._split], gradient[self._split :]
        head = self._factor.whiten(head - self._regression @ tail)
        return np.r_[head, tail / np.sqrt(self._tail)]

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        """The covariance times a vector."""
        return self.colour(self.whiten(gradient))

    def variances(self) -> np.ndarray:
        head, through_head = self._factor.variances(self._regression)
        return np.r_[head, 1 / self._tail + through_head]

    def log_determinant(self) -> float:
        """Of the precision."""
        return self._factor.log_determinant() + float(np.log(self._tail).sum())
