"""The parts of the plan's simulation, against the plain and slow way of doing each."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pipefit.forecasts.plan.assets import Assets
from pipefit.forecasts.plan.simulation.events import Pool
from pipefit.forecasts.plan.simulation.queue import Queue
from pipefit.models.counts import at_most


@given(st.integers(0, 10_000), st.floats(0.1, 300))
def test_a_years_work_fits_its_limit_and_skips_no_pipe_that_fitted(seed, limit):
    rng, limits = np.random.default_rng(seed), limit * np.array([1, 0.2, 0])
    score, size = rng.normal(1, 1, (3, 400)).astype("f4"), rng.lognormal(-1, 1.5, 400)
    assets = Assets(pd.DataFrame({"length_km": size, "number": 0}), *[np.ones(0)] * 4)
    queue = Queue(assets, lambda cells, *_: cells.of(score), lambda cells, _: cells.of_pipe(size))
    taken = np.isin(np.arange(1200), queue.fill(limits, 0).places).reshape(3, 400)
    assert (taken @ size <= limits * (1 + 1e-8)).all() and (score[taken] > 0).all()
    for own, chosen, most in zip(score, taken, limits, strict=True):
        order = [i for i in np.argsort(-own) if own[i] > 0 and size[i] <= most]
        assert chosen[order][np.cumsum(size[order]) <= most].all()


@pytest.mark.parametrize("dispersion", [1.0, 1.8])
def test_each_pipes_count_has_its_own_mean_and_dispersion(dispersion, rng):
    """Two kinds of pipe, the second joined later, in many replicates."""
    replicates, multiples, rates = 20_000, np.array([0.2, 1.0, 3.0, 0.5]), np.array([0.7, 4.0])
    number = np.arange(replicates)[:, None]
    first, second = (
        Pool.of(
            (4 * number + pipes).ravel(),
            np.repeat(2 * number + kind, len(pipes)),
            np.tile(multiples[pipes], replicates),
        )
        for kind, pipes in enumerate([[0, 1, 2], [3]])
    )
    breaks = first.joined(second).draw(np.tile(rates, (replicates, 1)), dispersion, 4, rng)
    counts = np.bincount(breaks.places, breaks.counts, 4 * replicates).reshape(replicates, 4)
    for own, mean in zip(counts.T, multiples * rates[[0, 0, 0, 1]], strict=True):
        law = stats.nbinom(mean / 0.8, 1 / 1.8) if dispersion > 1 else stats.poisson(mean)
        for count in range(4):
            assert np.mean(own <= count) == pytest.approx(law.cdf(count), abs=0.013)
            assert at_most(count, np.array(mean), dispersion) == pytest.approx(law.cdf(count))


def test_a_runaway_rate_keeps_its_mean_in_few_events(rng):
    pool = Pool.of(np.arange(10), np.zeros(10, int), np.ones(10))
    breaks = pool.draw(np.array([[1e9]]), 1.0, 10, rng)
    assert len(breaks.places) < 6000 and breaks.counts.sum() == pytest.approx(1e10, rel=0.05)
