"""The sampler's change of variables, and its longer chains."""

import numpy as np
import pytest
import utilities

from pipefit import study_file
from pipefit.fitting.breaks import estimate
from pipefit.fitting.inference.gaussian import Gaussian
from pipefit.fitting.inference.nuts import chains
from pipefit.fitting.inference.nuts.whitening import Whitening
from pipefit.study.inputs import read as read_inputs


@pytest.fixture(scope="module")
def mode():
    """Two groups, whose own years compete with those that they share."""
    habits = utilities.Habits(1200, groups=2, years=(2005, 2024), rate=0.6)
    utility = utilities.simulate(habits, np.random.default_rng(0))
    breaks = {"file": utility.log, "group_by": "material", "vintage": False}
    study, _ = study_file.load({"pipes": utility.pipes, "breaks": breaks}, {})
    return estimate.prepare(read_inputs(study).breaks.setup, study.options()).mode


def slopes(whitening, position):
    steps = 1e-6 * np.eye(len(position))
    up, down = (np.hstack(whitening(position + sign * steps)[:2]) for sign in (1, -1))
    return (up - down) / 2e-6


def test_the_whitening_carries_its_exact_jacobian(mode, rng):
    whitening = Whitening(mode, lambda coefficients: coefficients)
    positions = rng.normal(0, 1.5, (4, whitening.size))
    measured = [np.linalg.slogdet(slopes(whitening, at))[1] for at in positions]
    np.testing.assert_allclose(np.diff(whitening(positions)[2]), np.diff(measured), atol=1e-4)


def test_the_whitening_allows_for_scales_that_compete(mode):
    """Where the years are the groups' own and not shared, it still finds the exact normal."""
    whitening, count = Whitening(mode, lambda c: c), len(mode.coefficients)
    position, scales = np.zeros(whitening.size), list(mode.hierarchy.scales)
    for name, score in {"shared_year_sd": -4, "own_year_sd": 4, "drift_sd": 4}.items():
        position[count + scales.index(name)] = score
    middle, ln_scales, _ = whitening(position)
    precision = mode.hierarchy.prior_sd(ln_scales) ** -2
    _, gradient, information = mode.quadratic
    normal = Gaussian(information, precision)
    gap = mode.coefficients - mode.hierarchy.prior_mean
    exact_middle = mode.coefficients + normal.solve(gradient - precision * gap)
    to_scores = np.linalg.inv(normal.colour(np.eye(count)))
    curvatures = np.linalg.svdvals(slopes(whitening, position)[:count, :count] @ to_scores) ** 2
    # Taking each scale as if it were alone gives 2.9, and a middle 3.8 deviations away.
    assert curvatures.max() < 2 and np.linalg.norm((middle - exact_middle) @ to_scores) < 3


def test_short_chains_are_extended_and_what_was_drawn_is_kept(monkeypatch):
    runs, run = [], chains._run
    monkeypatch.setattr(chains, "_run", lambda *given: runs.append(run(*given)) or runs[-1])
    normal = chains.Compiled(lambda: lambda at: (-0.5 * at @ at, -at), 30, uses_every_core=False)
    reports = []
    kept, measures = chains.until_converged(
        normal,
        lambda at: np.moveaxis(at, -1, 0),
        np.random.default_rng(0),
        400,
        lambda *r: reports.append(r),
    )
    assert len(runs) == 2 and (measures["attempts"], measures["extended"]) == (1, 1)
    np.testing.assert_array_equal(kept.position[:, :50], runs[0].position[:, ::2])
    assert kept.position.shape == (4, 100, 30) and kept.statistics.sizes["draw"] == 100
    assert kept.position.std() == pytest.approx(1, abs=0.03) and reports[-1] == (1200, 1200)
