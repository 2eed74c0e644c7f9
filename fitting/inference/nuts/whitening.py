"""Whitening with partial non-centring: coordinates in which a posterior is nearly standard normal.

    coefficients = mode + R·(z / √(1 + w·(σ̂²/σ² − 1)) + shift)

R is a root of the Laplace approximation's covariance, and removes the correlations. That is not
enough: as a scale σ shrinks from its mode σ̂, the effects under it narrow and move, and the sampler
meets a funnel. So each scale in turn rescales the directions that it governs, by its prior's share
w of their precision. Scales that compete, such as those of shared years and of a group's own,
govern some of the same directions, and each allows for what the earlier ones have done to those.
The map is exact whatever the approximation's errors, as its Jacobian is carried along.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pipefit.fitting.inference.laplace import Mode

_SCALE_UNIT, _STEP = 0.4, 1e-4
_SLOWER_FROM, _SLOWER_BY = 0.3, 0.6


class _Governed(NamedTuple):
    """The directions in which one scale's prior matters."""

    axes: np.ndarray | None
    """(coordinate, direction). None for the separable effect, where each coordinate is one."""
    prior_share: np.ndarray
    """Of each direction's precision."""
    prior_gradient: np.ndarray
    """Of minus the log prior, along each direction."""
    earlier_shares: np.ndarray | None = None
    """(scale, direction): the `prior_share` of each scale that is applied before this one."""


class Whitening:
    """`as_sampled` turns rows of coefficients into the model's own free variables.

    The head is the coefficients that interact. The tail is the separable effect, as in `Gaussian`.
    """

    def __init__(self, mode: Mode, as_sampled: Callable[[np.ndarray], np.ndarray]) -> None:
        hierarchy, at_mode = mode.hierarchy, mode.coefficients
        separable = hierarchy.each("separable")
        self._head, self._scales = int((~separable).sum()), mode.ln_scales
        self._scale_units = np.minimum(_SCALE_UNIT, hierarchy.scale_priors[1])
        self._count, self.size = len(at_mode), len(at_mode) + len(mode.ln_scales)
        root = mode.normal.colour(np.eye(self._head, len(at_mode)))
        self._centre = as_sampled(at_mode[None])[0]
        self._root = (as_sampled(at_mode + _STEP * root) - self._centre) / _STEP
        self._tail_sd = mode.normal.colour(1.0 * separable)[self._head :]

        prior_gradient = mode.precision * (at_mode - hierarchy.prior_mean)
        self._governed: dict[int, _Governed] = {}
        earlier = np.zeros(hierarchy.scaled.shape)
        for i, governed in reversed(list(enumerate(hierarchy.scaled.astype(bool)))):
            precision, gradient = mode.precision[governed], prior_gradient[governed]
            if separable[governed].any():
                sd = self._tail_sd
                self._governed[i] = _Governed(None, precision * sd**2, gradient * sd)
            elif governed.any():
                # The principal axes of the prior's precision, in whitened coordinates.
                own = root[:, governed]
                axes, sizes, _ = np.linalg.svd(own * np.sqrt(precision), full_matrices=False)
                shares = earlier @ (root.T @ axes) ** 2
                self._governed[i] = _Governed(axes, sizes**2, own @ gradient @ axes, shares)
                earlier[i] = mode.precision * governed

    def __call__(self, position: Any, xp: Any = np) -> tuple[Any, Any, Any]:
        """The free variables, the scales' logarithms and the log Jacobian, of (..., coordinate)."""
        count = self._count
        head, tail = position[..., : self._head], position[..., self._head : count]
        moved, jacobian = _slowing(self._scale_units * position[..., count:], xp)
        tighter, shift = xp.expm1(-2 * moved), xp.zeros_like(head)
        for i, (axes, prior_share, prior_gradient, earlier_shares) in self._governed.items():
            change = tighter[..., i, None]
            if axes is not None:
                change = change / (1 + tighter @ earlier_shares)
            precision = 1 + change * prior_share
            jacobian = jacobian - 0.5 * xp.log(precision).sum(-1)
            if axes is None:
                tail = tail / xp.sqrt(precision) - change * prior_gradient / precision
            else:
                head = head + (head @ axes * (1 / xp.sqrt(precision) - 1)) @ axes.T
                pull = change * (prior_gradient + shift @ axes * prior_share)
                shift = shift - (pull / precision) @ axes.T
        free = self._centre + (head + shift) @ self._root
        if count > self._head:
            parts = [free[..., : self._head], free[..., self._head :] + tail * self._tail_sd]
            free = xp.concatenate(parts, axis=-1)
        return free, self._scales + moved, jacobian


def _slowing(straight: Any, xp: Any) -> tuple[Any, Any]:
    """A scale's move from its mode, which slows far above it, and the log Jacobian of that.

    Its effects grow with it, and a rate with their exponential. A step of the usual size there
    would end far up that wall.
    """
    beyond = straight - _SLOWER_FROM
    radius = xp.sqrt(beyond**2 + 0.25)
    jacobian = xp.log(1 - _SLOWER_BY * (1 + beyond / radius) / 2).sum(-1)
    return straight - _SLOWER_BY * (beyond + radius) / 2, jacobian
