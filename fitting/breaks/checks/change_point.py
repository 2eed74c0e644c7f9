"""A Bayes factor for a change point: did all the breaks step up or down in some year?

    B = mean over the years t of p(year effects | a step at t) / p(year effects | no step)

The random-walk level and the year effects can imitate a step, and a fit inflates their scales to do
so. So both scales are integrated over their priors, from which B's p-value is also simulated.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse
from scipy.special import logsumexp

from pipefit.fitting.breaks.checks.added_terms import HORIZON_YEARS, ScoreTests
from pipefit.fitting.breaks.checks.hypotheses import indicators
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.terms.component import Role
from pipefit.fitting.diagnostics.advice import state_intervention
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Test

_FEWEST_YEARS, _YEARS_BEFORE, _YEARS_AFTER = 8, 3, 2
_STEP_SD, _LEAST_STEP = 0.5, 0.1
"""Of a step in the log rate: its prior, and the least that matters."""
_STRATA, _REPLICATES = 6, 4000


def advice(year: int, last_year: int) -> str:
    term = state_intervention(f"Change in {year}", year=year, kind="recording")
    return (
        f"If the log changed then, {term}. If the network did, as with a cut in pressure, leave "
        f"out `kind`. Or fit only the later years, with `years=[{year}, {last_year}]`."
    )


def test(tests: ScoreTests, fit: NetworkFit) -> list[Test]:
    years = tests.years.arrays.years
    if len(years) < _FEWEST_YEARS:
        return []
    contrasts = linalg.null_space(np.ones((1, len(years))))
    estimates, error = _year_effects(tests, contrasts)
    starts = np.arange(_YEARS_BEFORE, len(years) - _YEARS_AFTER + 1)
    steps = contrasts.T @ (np.arange(len(years))[:, None] >= starts)
    covariances = [error + contrasts.T @ each @ contrasts for each in _prior_covariances(tests)]
    ln_factor, of_starts, sizes = _bayes_factors(estimates[None], covariances, steps)

    # The numbers are the same at every seed, so that only the records decide the verdict.
    rng, count = np.random.default_rng(0), _REPLICATES if ln_factor[0] > 0 else _REPLICATES // 10
    shape = count // len(covariances), len(estimates)
    roots = [linalg.cholesky(each) for each in covariances]
    simulated = np.vstack([rng.standard_normal(shape) @ root for root in roots])
    p_value = checks.simulated_p(ln_factor[0], _bayes_factors(simulated, covariances, steps)[0])

    best = of_starts[0].argmax()
    year, size = int(years[starts[best]]), sizes[0, best]
    change, good = 0.0, "The log shows no step up or down."
    if ln_factor[0] > 0:
        is_after = tests.years.year >= year
        added = tests.added(indicators(np.zeros(len(is_after), int), 1, is_after))
        ahead = sparse.csr_array(np.ones((len(tests.years.places), 1)))
        change = float(np.expm1(tests.effects(added, np.array([size]), ahead, fit)[1]))
        likeliest = f"{np.expm1(size):+.0%} in {year}"
        good = f"The likeliest step in the log, {likeliest}, may be drift or chance."
    way = "more" if size > 0 else "fewer"
    bad = (
        f"From {year} the log has about {abs(np.expm1(size)):.0%} {way} "
        "breaks than the earlier years imply, which the model takes for ageing or drift. Allowing "
        f"for it would change the {HORIZON_YEARS}-year forecast by about {change:+.0%}. "
        + advice(year, int(years[-1]))
    )
    test = Test("all", "step", float(ln_factor[0]), p_value, good, bad, against="year")
    return [replace(test, effect=abs(change), matters=abs(size) >= _LEAST_STEP)]


def _year_effects(tests: ScoreTests, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each year's whole departure from the lasting terms, and the covariance of its error."""
    years, mode = tests.years, tests.mode
    score = tests.score(tests.added(indicators(years.column, len(contrasts))))
    score = score.given(np.ones((len(contrasts), 1))).along(contrasts)
    ridge = 1e-6 * np.trace(score.information) / len(score.gradient) * np.eye(len(score.gradient))
    covariance = linalg.inv(score.variance + ridge)
    scales = dict(zip(mode.hierarchy.scales, np.exp(mode.ln_scales), strict=True))
    as_fitted = np.zeros((len(contrasts), len(contrasts)))
    for name, unit in _unit_covariances(tests).items():
        as_fitted += scales[name] ** 2 * unit
    sizes, axes = linalg.eigh(covariance - contrasts.T @ as_fitted @ contrasts)
    return covariance @ score.gradient, axes * np.maximum(sizes, 1e-6) @ axes.T


def _unit_covariances(tests: ScoreTests) -> dict[str, np.ndarray]:
    """By its scale's name, the covariance of each effect of the years at a scale of 1."""
    count, shapes = len(tests.years.arrays.years), {}
    for effect in tests.years.process.model.effects_by_year(Role.LEVEL, Role.YEAR_EFFECT):
        basis = np.eye(count) if effect.basis is None else effect.basis.toarray()
        shapes[str(effect.sd)] = basis @ basis.T
    return shapes


def _prior_covariances(tests: ScoreTests) -> list[np.ndarray]:
    """Equally likely covariances of the years' effects."""
    covariances = [np.zeros((len(tests.years.arrays.years),) * 2)]
    for name, shape in _unit_covariances(tests).items():
        scales = tests.mode.hierarchy.scales[name].strata(_STRATA)
        covariances = [each + scale**2 * shape for each in covariances for scale in scales]
    return covariances


def _bayes_factors(
    effects: np.ndarray, covariances: list[np.ndarray], steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row of effects: ln of the factor; then by start, ln of its weight and its size."""
    without, with_a_step, sizes = [], [], []
    for covariance in covariances:
        precision = linalg.inv(covariance)
        weighted = effects @ precision
        without.append((np.linalg.slogdet(precision)[1] - (weighted * effects).sum(1)) / 2)
        gradient, information = weighted @ steps, (steps * (precision @ steps)).sum(0)
        sizes.append(gradient / (information + _STEP_SD**-2))
        gain = gradient * sizes[-1] - np.log1p(information * _STEP_SD**2)
        with_a_step.append(without[-1][:, None] + gain / 2)
    of_starts = logsumexp(with_a_step, axis=0)
    size = (np.exp(np.array(with_a_step) - of_starts) * sizes).sum(0)
    ln_factor = logsumexp(of_starts, axis=1) - np.log(steps.shape[1]) - logsumexp(without, axis=0)
    return ln_factor, of_starts, size
