"""Importance sampling: its draws against a grid, and what it says of itself."""

import numpy as np
import pytest
from scipy import special, stats

from pipefit import fit_distribution
from pipefit.fitting.inference import compat, importance
from pipefit.fitting.results import checks

pytestmark = pytest.mark.core


def batches(rng, groups, slope, until=8.0):
    """Each group has two batches of 250 pipes, each batch with its own x, of which few fail."""
    x = rng.normal(size=(groups, 2))
    life = 50 * np.exp(slope * x[..., None]) * rng.weibull(2, (groups, 2, 250))
    failed = life <= until
    (group, batch, _), ages = np.nonzero(failed), life[failed]
    return {
        "lower": np.r_[ages, np.full(x.size, until)],
        "upper": np.r_[ages, np.full(x.size, np.inf)],
        "weight": np.r_[np.ones(len(ages)), (~failed).sum(2).ravel()],
        "group": np.r_[group, np.repeat(np.arange(groups), 2)],
        "covariates": {"x": np.r_[x[group, batch], x.ravel()]},
    }


@pytest.mark.slow
def test_the_draws_of_many_groups_follow_the_likelihood(rng):
    """A Weibull's scale integrates out in closed form, which leaves a grid of slope and shape."""
    rows = batches(rng, 80, 0.3, until=9.0)
    failed = np.isfinite(rows["upper"])
    enough = np.flatnonzero(np.bincount(rows["group"], failed) >= 6)
    rows["weight"] = rows["weight"] * np.isin(rows["group"], enough)
    fit = fit_distribution(**rows, check=False)
    slope, shape = np.linspace(0.1, 0.5, 201), np.geomspace(0.3, 12, 300)
    grids = []
    for group in enough:
        own = rows["group"] == group
        t, x, w, d = (
            v[own] for v in (rows["lower"], *rows["covariates"].values(), rows["weight"], failed)
        )
        powers = shape[:, None] * (np.log(t) - slope[:, None, None] * x)
        exposure = special.logsumexp(powers, 2, b=w)
        grids.append(
            (d.sum() - d.sum() / w.sum()) * np.log(shape) + powers @ d - d.sum() * exposure
        )
    marginals = special.logsumexp(grids, 2)
    mass = special.softmax(marginals.sum(0))
    mean = mass @ slope
    sd, drawn = np.sqrt(mass @ (slope - mean) ** 2), fit.values(enough[0])["x"]
    assert drawn.mean() == pytest.approx(mean, abs=0.1 * sd)
    assert drawn.std() == pytest.approx(sd, rel=0.1)
    theirs = np.exp(grids - marginals[..., None]) @ np.log(shape) @ mass
    ours = [np.log(fit.values(group)["shape"]).mean() for group in enough]
    np.testing.assert_allclose(ours, theirs, atol=0.03)
    check = fit.checks.set_index("check").loc["estimate"]
    assert (check.verdict, "Pareto k" in check.message) == ("pass", True)
    assert check.statistic < 0.7


def test_a_slope_that_many_small_groups_shrink_is_named(rng):
    def warned(rows, **more):
        fit = fit_distribution(**rows, check=False, draws=400, **more)
        return "shared_effect" in set(fit.checks.check)

    rows = batches(rng, 40, 0.3)
    assert warned(rows)
    assert not warned(rows, priors={"shape": 2})
    assert not warned(batches(rng, 3, 0.3, until=40))


@pytest.mark.parametrize(("k", "verdict"), [(0.3, "pass"), (1.1, "warn")])
def test_pareto_k_is_that_of_the_weights_tail(k, verdict):
    raw = stats.genpareto(k).ppf((np.arange(4000) + 0.5) / 4000)
    (weight,), (found,) = importance.smoothed(np.log(raw)[None])
    assert found == pytest.approx(k, abs=0.06)
    assert weight.sum() == pytest.approx(1)
    assert weight[2000] / weight[1000] == pytest.approx(raw[2000] / raw[1000])
    (check,) = checks.importance_sampling("a", "all", importance.Resampled(raw, 4000, found))
    assert (check.verdict, check.statistic) == (verdict, found)


def test_arviz_smooths_the_weights_and_not_their_reciprocals(rng):
    """ArviZ 1 negates its input without saying so, and `compat` negates it first. If either
    changes alone, the smallest weights become the largest."""
    log_weights = rng.normal(size=(2, 2000))
    smoothed, _ = compat.pareto_smoothed(log_weights)
    for raw, found in zip(log_weights, smoothed, strict=True):
        bulk = raw < np.quantile(raw, 0.9)
        assert np.ptp((found - raw)[bulk]) < 1e-9
        assert found[~bulk].min() > found[bulk].max()
        assert np.ptp((found - raw)[~bulk]) > 1e-3  # The tail is what was smoothed.


def test_weights_with_no_tail_are_left_alone():
    flat, stepped = np.zeros(400), np.repeat([0.0, -2.0], 200)
    logarithms, k = compat.pareto_smoothed(np.array([flat, stepped]))
    np.testing.assert_allclose(logarithms, special.log_softmax([flat, stepped], 1))
    assert np.isnan(k).all()
