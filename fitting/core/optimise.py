"""Modes, curvature and profiles of a problem's objective, on SciPy's optimisers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from pipefit.fitting.core.problem import NoEstimateError, Problem, floored, log_prior


@dataclass(frozen=True)
class Surface:
    """The log-likelihood plus the penalties or, if `posterior`, plus every prior."""

    problem: Problem
    posterior: bool = False

    def __call__(self, position: np.ndarray) -> np.ndarray:
        p = self.problem
        return p.log_likelihood(position) + log_prior(position, p.prior_mean, self._weight)

    @cached_property
    def _weight(self) -> np.ndarray:
        return self.problem.prior_weight if self.posterior else self.problem.penalty_weight

    @cached_property
    def bounds(self) -> np.ndarray:
        if self.posterior:
            return np.tile([-np.inf, np.inf], (len(self.problem.names), 1))
        return np.array([c.bounds for c in self.problem.coordinates])

    def slope(self, position: np.ndarray, axes: np.ndarray) -> tuple[float, np.ndarray]:
        """The value, and its derivative along each row of `axes`."""
        p = self.problem
        with np.errstate(all="ignore"):
            exact = p.model.with_gradient(position, p.data, p.weight)
        if exact is not None:
            value = floored(exact[0]) + log_prior(position, p.prior_mean, self._weight)
            gradient = np.nan_to_num(exact[1]) - (position - p.prior_mean) * self._weight**2
            return float(value), axes @ gradient
        h, n = 1e-4, len(axes)
        values = self(position + h * np.vstack([axes, -axes, np.zeros_like(position)]))
        return float(values[-1]), (values[:n] - values[n:-1]) / (2 * h)

    def axes(self, position: np.ndarray, free: np.ndarray) -> np.ndarray:
        """A step along each free coordinate of about one conditional standard deviation."""
        widest = np.diag(self.problem.prior_sd)[free]
        h = 1e-3
        values = self(position + h * np.vstack([widest, -widest, np.zeros_like(position)]))
        bend = np.abs(values[:-1].reshape(2, -1).sum(0) - 2 * values[-1]) / h**2
        return widest / np.sqrt(np.clip(bend, 1, 1e16))[:, None]

    def climb(self, start: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, float]:
        """The highest point that can be reached from `start` along `axes`, and its height."""
        start = np.where(axes.any(0), np.clip(start, *self.bounds.T), start)
        if not len(axes):
            return start, float(self(start))
        moved = axes.argmax(1)
        room = (self.bounds[moved] - start[moved, None]) / axes.max(1)[:, None]

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.slope(start + x @ axes, axes)
            return -value, -gradient

        found = optimize.minimize(
            loss,
            np.zeros(len(axes)),
            jac=True,
            method="L-BFGS-B",
            bounds=room,
            options={"ftol": 1e-14, "gtol": 1e-6, "maxiter": 500, "maxcor": 30},
        )
        return start + found.x @ axes, -float(found.fun)

    def mode(self) -> tuple[np.ndarray, float]:
        """The maximum, and its height."""
        best = self._settle(self.problem.start)
        if best[1] < -1e90:
            raise NoEstimateError("the likelihood is zero wherever it was tried")
        return best

    def _settle(self, position: np.ndarray) -> tuple[np.ndarray, float]:
        height = -np.inf
        for _ in range(6):  # The scales at the start may be far from those at the top.
            before = height
            position, height = self.climb(position, self.axes(position, self.problem.free))
            if height - before < 1e-6:
                break
        return position, height

    def root_covariance(self, position: np.ndarray, free: np.ndarray) -> np.ndarray:
        """R, with a column for each free coordinate, such that R Rᵀ is the inverse curvature."""
        axes = self.axes(position, free)
        if not len(axes):
            return axes.T
        h = 0.02
        rows = [
            self.slope(position + h * axis, axes)[1] - self.slope(position - h * axis, axes)[1]
            for axis in axes
        ]
        curvature = -np.array(rows) / (2 * h)
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # The symmetric root varies smoothly with the data, where eigenvectors may flip or swap.
        return axes.T @ (vectors / np.sqrt(np.maximum(np.abs(values), 1e-10))) @ vectors.T

    def profile_ends(self, top: np.ndarray, index: int, z: float) -> tuple[np.ndarray, np.ndarray]:
        """Where one coordinate's profile has fallen by z²/2, on each side.

        Gives the two limits, infinite where it never falls so far, and the last points reached.
        """
        peak, centre = float(self(top)), float(top[index])
        own = np.arange(len(top)) == index
        axes, first = self.axes(top, self.problem.free & ~own), self.axes(top, own).max() * z

        def walk(side: int) -> tuple[float, np.ndarray]:
            visited = {centre: (top, -z)}

            def excess(value: float) -> float:
                if value not in visited:
                    nearest, _ = visited[min(visited, key=lambda seen: abs(seen - value))]
                    point, height = self.climb(np.where(own, value, nearest), axes)
                    visited[value] = point, float(np.sqrt(2 * max(peak - height, 0))) - z
                return visited[value][1]

            edge, inner = self.bounds[index, int(side > 0)], centre
            for doubling in range(16):
                outer = centre + side * min(first * 2**doubling, abs(edge - centre))
                if excess(outer) > 0:
                    limit = float(optimize.brentq(excess, inner, outer, xtol=first / 200))
                    return limit, visited[limit][0]
                if np.isclose(outer, edge):
                    break
                inner = outer
            return side * np.inf, visited[outer][0]

        limits, points = zip(walk(-1), walk(1), strict=True)
        return np.array(limits), np.array(points)
