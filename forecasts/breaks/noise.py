"""What a trend leaves over: year effects that groups share, and a level that wanders.

Both are estimated from the fit's relative residuals, taken as normal with variance
1/expected + cv², on grids small enough to integrate exactly.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pipefit.forecasts.breaks.group import Group
from pipefit.models import counts

DRIFT_SCALE = 0.05
"""The yearly step of the wandering level has a half-normal prior with this scale."""
_STEPS = np.linspace(0, 0.24, 17)
_TREND_PRIOR_SD = np.array([1.0, 0.05])


def _residuals(group: Group) -> tuple[np.ndarray, np.ndarray]:
    """Relative residuals and their Poisson variance."""
    expected = np.maximum(group.fitted.expected.to_numpy(float), 1e-6)
    return group.fitted.observed.to_numpy(float) / expected - 1, 1 / expected


def typical_cv(group: Group) -> float:
    return float(np.median(group.draws.get("year_cv", 0.0)))


def shared_share(groups: Sequence[Group], rng: np.random.Generator, size: int) -> np.ndarray:
    """Draws of the correlation between groups' year effects, from a uniform prior."""
    share = np.linspace(0.01, 0.99, 50)[:, None]
    parts = [
        pd.DataFrame(dict(zip(("r", "v"), _residuals(g), strict=True)), g.fitted.year).assign(
            cv=typical_cv(g)
        )
        for g in groups
        if len(g.fitted)
    ]
    height = np.zeros(len(share))
    for _, year in pd.concat(parts).groupby(level=0) if parts else ():
        r, v, cv = year[["r", "v", "cv"]].to_numpy().T
        own = v + (1 - share) * cv**2
        gain = 1 + (share * cv**2 / own).sum(1)
        misfit = (r**2 / own).sum(1) - share[:, 0] * (r * cv / own).sum(1) ** 2 / gain
        height -= 0.5 * (np.log(own).sum(1) + np.log(gain) + misfit)
    chance = np.exp(height - height.max())
    return rng.choice(share[:, 0], size, p=chance / chance.sum())


def correlated(common: np.ndarray, share: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Standard normals of which `share` of the variance is `common` to all groups."""
    share = share.reshape(-1, *[1] * (common.ndim - 1))
    return np.sqrt(share) * common + np.sqrt(1 - share) * rng.standard_normal(common.shape)


def year_effects(cv: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Gamma effects with mean 1, tied across groups through their normal scores."""
    return counts.gamma_effect(normals, cv[:, None])


def drift(
    group: Group, future: np.ndarray, normals: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draws of the level's factor (draw, year), its yearly step, and a factor on `year_cv`.

    The level is a random walk. The fitted trend has absorbed the walk's own straight-line part,
    so what is forecast is the walk less that line, given the residuals. Scatter that the walk
    explains is taken out of the year effect. With a step of zero this is the fixed trend.
    """
    r, poisson = _residuals(group)
    past = group.fitted.year.to_numpy(float)
    n, time = len(past), np.r_[past, future] - past[0]
    walk = np.minimum.outer(time, time)
    line = np.c_[np.ones(len(time)), time - time[:n].mean()] * _TREND_PRIOR_SD
    cv = typical_cv(group)
    weighted = line[:n].T / (poisson + cv**2)
    absorbed = line[n:] @ np.linalg.solve(weighted @ line[:n] + np.eye(2), weighted)
    ahead = np.c_[-absorbed, np.eye(len(future))]
    cross, own = ahead @ walk[:, :n], ahead @ walk @ ahead.T

    cv_prior = group.model.prior("year_cv")
    cvs = cv_prior.strata(15) if cv else np.zeros(1)
    covariance = (
        _STEPS[:, None, None, None] ** 2 * walk[:n, :n]
        + (poisson + cvs[:, None] ** 2)[..., None] * np.eye(n)
        + 100 * line[:n] @ line[:n].T
    )
    solved = np.linalg.solve(covariance, r)
    height = -0.5 * (solved @ r + np.linalg.slogdet(covariance)[1])
    height -= 0.5 * (_STEPS[:, None] / DRIFT_SCALE) ** 2 + np.log(2) * (_STEPS[:, None] == 0)
    given_step = np.exp(height - height.max(1, keepdims=True))
    given_step /= given_step.sum(1, keepdims=True)
    variance = given_step @ cvs**2
    chance = np.exp(height - height.max()).sum(1)
    step = rng.choice(len(_STEPS), len(normals), p=chance / chance.sum())

    level = np.zeros(normals.shape)
    for i in np.unique(step[step > 0]):
        s2, likeliest = _STEPS[i] ** 2, covariance[i, given_step[i].argmax()]
        gain = s2 * np.linalg.solve(likeliest, cross.T).T
        spread = s2 * (own - gain @ cross.T)
        root = np.linalg.cholesky(spread + 1e-10 * np.eye(len(future)))
        level[step == i] = (
            np.clip(gain @ r, -2, 2) + normals[step == i] @ root.T - np.diag(spread) / 2
        )
    shrink = np.sqrt(np.minimum(variance / variance[0], 1)) if cv else np.ones(len(_STEPS))
    return np.exp(np.minimum(level, 50)), _STEPS[step], shrink[step]
