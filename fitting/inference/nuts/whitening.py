"""Coordinates in which a hierarchy's posterior is close to a standard normal.

The normal approximation at the mode removes the correlations. That is not enough: as a scale
shrinks, the effects under it narrow and move, and the sampler meets a funnel. The same
approximation says by how much, so each scale in turn rescales the directions that it governs.
The map is exact whatever the approximation's errors, as its Jacobian is carried along.
"""

from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from pipefit.fitting.inference.laplace import Mode

_SCALE_UNIT, _STEP = 0.4, 1e-4


class _Governed(NamedTuple):
    """The directions in which one scale's prior matters."""

    axes: np.ndarray | None
    """(coordinate, direction). None for the separable effect, where each coordinate is one."""
    prior_share: np.ndarray
    """Of each direction's precision."""
    prior_gradient: np.ndarray
    """Of minus the log prior, along each direction."""

    @classmethod
    def separable(cls, sd: np.ndarray, precision: np.ndarray, gradient: np.ndarray) -> "_Governed":
        return cls(None, precision * sd**2, gradient * sd)

    @classmethod
    def correlated(
        cls, root: np.ndarray, precision: np.ndarray, gradient: np.ndarray
    ) -> "_Governed":
        """The principal axes of the prior's precision, in whitened coordinates."""
        axes, sizes, _ = np.linalg.svd(root * np.sqrt(precision), full_matrices=False)
        return cls(axes, sizes**2, root @ gradient @ axes)


class Whitening:
    """`as_sampled` turns rows of coefficients into the model's own free variables.

    The head is the coefficients that interact. The tail is the separable effect, as in `Gaussian`.
    """

    def __init__(self, mode: Mode, as_sampled: Callable[[np.ndarray], np.ndarray]) -> None:
        hierarchy, top = mode.hierarchy, mode.coefficients
        separable = hierarchy.each("separable")
        self._head, self._scales = int((~separable).sum()), mode.ln_scales
        self._scale_units = np.minimum(_SCALE_UNIT, hierarchy.scale_priors[1])
        self._count, self.size = len(top), len(top) + len(mode.ln_scales)
        root = mode.normal.colour(np.eye(self._head, len(top)))
        self._centre = as_sampled(top[None])[0]
        self._root = (as_sampled(top + _STEP * root) - self._centre) / _STEP
        self._tail_sd = mode.normal.colour(1.0 * separable)[self._head :]

        prior_gradient = mode.precision * (top - hierarchy.prior_mean)
        self._governed: dict[int, _Governed] = {}
        for i, governed in enumerate(hierarchy.scaled.astype(bool)):
            prior = mode.precision[governed], prior_gradient[governed]
            if separable[governed].any():
                self._governed[i] = _Governed.separable(self._tail_sd, *prior)
            elif governed.any():
                self._governed[i] = _Governed.correlated(root[:, governed], *prior)

    def with_arrays(self, wrap: Callable[[np.ndarray], Any]) -> "Whitening":
        """The same map, with each of its arrays wrapped."""
        wrapped = copy(self)
        for name in ("_centre", "_root", "_tail_sd", "_scales", "_scale_units"):
            setattr(wrapped, name, wrap(getattr(self, name)))
        wrapped._governed = {
            i: _Governed(
                None if axes is None else wrap(axes), wrap(prior_share), wrap(prior_gradient)
            )
            for i, (axes, prior_share, prior_gradient) in self._governed.items()
        }
        return wrapped

    def __call__(self, position: Any, xp: Any = np) -> tuple[Any, Any, Any]:
        """The free variables, the scales' logarithms and the log Jacobian, of (..., coordinate)."""
        count = self._count
        head, tail = position[..., : self._head], position[..., self._head : count]
        moved = self._scale_units * position[..., count:]
        tighter, jacobian = xp.expm1(-2 * moved), 0.0
        for i, (axes, prior_share, prior_gradient) in self._governed.items():
            before = tail if axes is None else head @ axes
            precision = 1 + tighter[..., i, None] * prior_share
            after = before / xp.sqrt(precision) - tighter[..., i, None] * prior_gradient / precision
            jacobian = jacobian - 0.5 * xp.log(precision).sum(-1)
            if axes is None:
                tail = after
            else:
                head = head + (after - before) @ axes.T
        free = self._centre + head @ self._root
        if count > self._head:
            parts = [free[..., : self._head], free[..., self._head :] + tail * self._tail_sd]
            free = xp.concatenate(parts, axis=-1)
        return free, self._scales + moved, jacobian
