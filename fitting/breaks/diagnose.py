"""Does the break model describe the counts? Residual tests, rivals, and the paper's own figures."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri, xlogy

from pipefit.fitting.breaks import spec
from pipefit.fitting.breaks.estimate import Fitted, Setup
from pipefit.fitting.breaks.problem import NAMES, Design, as_poisson, design
from pipefit.fitting.core import checks, comparison
from pipefit.fitting.core.checks import Check, Test
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.problem import Estimate, Problem
from pipefit.models import breaks, counts

_FEWEST_YEARS, _COMPARED_GROUPS = 8, 10
_SHORTER = "Fit only the years since the change with `years`, or add its cause as a covariate."
_WORDS = {
    "dispersion": (
        "The counts scatter about the fit as much as the model allows.",
        "The counts scatter more than the model allows, so its ranges are too narrow. Use "
        'counts = "negative_binomial" with the default prior on year_cv, or add covariates.',
    ),
    "outlier": (
        "No single year is out of line.",
        "{year} is far out of line with the other years. Check its records, add the weather, "
        "or leave it out with `skip_years`.",
    ),
    "trend": (
        "The fitted trend follows the counts from start to end.",
        f"The counts bend away from the fitted trend, so it is unsafe to extend. {_SHORTER}",
    ),
    "regime": (
        "There is no sign of a sudden change in the break rate.",
        f"The break rate changed about {{change}} in a way that the model lacks. {_SHORTER}",
    ),
    "autocorrelation": (
        "Good and bad years come in no more runs than chance gives.",
        "Good and bad years come in runs, so the parameters' ranges are too narrow. Keep "
        "`drift` on, and look for a slow cause such as renewal or pressure management.",
    ),
}


def diagnose(
    setup: Setup, fitted: Fitted, options: Options
) -> tuple[list[Check], dict[str, pd.DataFrame]]:
    groups = [group for group in fitted.estimates if group not in fitted.thin]
    found = list[Check]()
    tests, residuals, squares = [], [], []
    for group in groups:
        d, estimate = fitted.designs[group], fitted.estimates[group]
        z, more = residual_tests(group, d, estimate, options.rng("residuals", group), len(groups))
        tests += more
        residuals.append(pd.DataFrame({"group": group, "year": d.layout.years, "residual": z}))
        found += _descriptions(group, d, estimate)
        squares.append(least_squares(group, d, estimate, options.interval))
    found += checks.judge("breaks", tests)
    parts = {"residuals": residuals, "least_squares": squares, "comparison": []}

    largest = sorted(groups, key=lambda g: -fitted.designs[g].problem.data["breaks"].sum())
    for group in options.track("Comparing models", largest[: _COMPARED_GROUPS * options.compare]):
        rivals = dict(_rivals(setup, group, fitted.designs[group]))
        table, check = comparison.compare("breaks", group, fitted.estimates[group], rivals, options)
        parts["comparison"].append(table)
        found.append(check)
    return found, {name: pd.concat(p, ignore_index=True) for name, p in parts.items() if p}


def _cv(estimate: Estimate) -> float:
    i = NAMES.index("year_cv")
    return float(np.exp(estimate.centre[i])) if estimate.problem.free[i] else 0.0


def residual_tests(
    group: str, d: Design, estimate: Estimate, rng: np.random.Generator, groups: int = 1
) -> tuple[np.ndarray, list[Test]]:
    """Randomised quantile residuals, and tests on them.

    Under the model the residuals are independent standard normals, less the directions that
    fitting used up. The tests' p-values come from simulating just that.
    """
    observed, mean, cv = d.problem.data["breaks"], d.expected(estimate.centre), _cv(estimate)
    law, u = counts.distribution(mean, cv), rng.random(len(mean))
    below = law.cdf(observed - 1) + u * law.pmf(observed)
    above = law.sf(observed) + (1 - u) * law.pmf(observed)
    z = np.clip(np.where(below < above, ndtri(below), -ndtri(above)), -30, 30)

    steps = np.diag(d.problem.prior_sd * 1e-4)[d.problem.free]
    slopes = (d.expected(estimate.centre + steps) - mean) / law.std()
    used, strength, _ = np.linalg.svd(slopes.T / 1e-4, full_matrices=False)
    used = used[:, strength > 1]  # A weaker direction was fixed by its prior, not by the data.
    if len(z) < max(_FEWEST_YEARS, used.shape[1] + 4):
        return z, []
    series = np.vstack([z, rng.standard_normal((max(3000, min(600 * groups, 60_000)), len(z)))])
    series -= series @ used @ used.T
    years = d.layout.years
    statistics, change = _statistics(series, years, len(z) - used.shape[1])
    facts = {"year": years[np.abs(series[0]).argmax()], "change": years[change]}
    tests = [
        Test(
            group,
            name,
            float(values[0]),
            checks.simulated_p(values[0], values[1:]),
            _WORDS[name][0],
            _WORDS[name][1].format(**facts),
        )
        for name, values in statistics.items()
    ]
    zeros, chance = int((observed == 0).sum()), law.pmf(0)
    tests.append(
        Test(
            group,
            "zeros",
            zeros,
            float(np.clip(stats.poisson_binom(chance).sf(zeros - 1), 0, 1)) if zeros else 1.0,
            "Years with no break are about as common as the model expects.",
            f"{zeros} years have no break, where {chance.sum():.1f} would be expected. If their "
            "records are missing, list them in `skip_years`.",
        )
    )
    return z, tests


def _statistics(
    r: np.ndarray, years: np.ndarray, freedom: int
) -> tuple[dict[str, np.ndarray], int]:
    """Each statistic for each row of residuals, and where the first row's largest shift begins."""
    n = r.shape[1]
    variance = (r**2).sum(1) / freedom
    unit = r / np.sqrt(variance[:, None])
    curves = np.linalg.qr(np.vander((years - years.mean()) / n, 4, increasing=True))[0][:, 1:]
    before = np.arange(3, n - 2)
    centred = unit - unit.mean(1, keepdims=True)
    shifts = np.abs(np.cumsum(centred, 1)[:, before - 1]) / np.sqrt(before * (n - before) / n)
    statistics = {
        "dispersion": variance,
        "outlier": np.abs(unit).max(1),
        "trend": ((unit @ curves) ** 2).sum(1),
        "regime": shifts.max(1),
        "autocorrelation": (unit[:, 1:] * unit[:, :-1]).sum(1) / freedom,
    }
    return statistics, int(before[shifts[0].argmax()])


def _descriptions(group: str, d: Design, estimate: Estimate) -> list[Check]:
    """Figures that papers quote. They describe the fit and give no verdict of their own."""
    observed, mean, cv = d.problem.data["breaks"], d.expected(estimate.centre), _cv(estimate)
    freedom = len(mean) - d.problem.free.sum() + (cv > 0)
    if freedom < 1 or not np.ptp(observed):
        return []
    size = cv**-2 if cv else 0
    rest = (observed + size) * np.log((observed + size) / (mean + size)) if cv else observed - mean
    deviance = float(2 * (xlogy(observed, observed / mean) - rest).sum())
    r2 = float(1 - ((observed - mean) ** 2).sum() / freedom / observed.var(ddof=1))
    texts = {
        "deviance": (deviance, f"For information: {deviance:.1f} on {freedom} degrees of freedom."),
        "adjusted_r2": (r2, f"For information: adjusted R² of the yearly counts is {r2:.2f}."),
    }
    return [
        Check("breaks", group, name, "pass", text, value) for name, (value, text) in texts.items()
    ]


def least_squares(group: str, d: Design, estimate: Estimate, interval: float) -> pd.DataFrame:
    """The paper's regression of ln(breaks per km). It has to omit years with no break."""
    from statsmodels.regression.linear_model import OLS

    data, layout = d.problem.data, d.layout
    point = d.parameters(estimate.centre)
    by_year = data["to_year"].T / layout.length_km[:, None]
    terms = {"n0": np.ones(len(layout.years)), "a1": by_year @ layout.km @ layout.ages}
    x = data["x"] * d.scaling.sd + d.central_x - d.scaling.baseline
    terms |= dict(zip(d.problem.names[len(NAMES) :], x.T, strict=True))
    if "a2" in point:
        terms["a2"] = breaks.hotspot_covariate(
            data["density"] + data["unrecorded_density"], point["k"]
        )
    if "t_tr" in point:
        km, transition = layout.km.sum(1), point["t_tr"] * data["has_transition"]
        for name, unit in {"a_prime": (1, 0), "a_double_prime": (0, 1)}.items():
            terms[name] = by_year @ (km * breaks.retrofit_shift(data["since"], *unit, transition))
    used = data["breaks"] > 0
    columns = pd.DataFrame({name: values for name, values in terms.items() if values.any()})[used]
    if used.sum() < columns.shape[1] + 2 or np.linalg.matrix_rank(columns) < columns.shape[1]:
        return pd.DataFrame()
    result = OLS(np.log(data["breaks"][used] / layout.length_km[used]), columns).fit()
    table = pd.concat([result.params, result.conf_int(1 - interval)], axis=1)
    table.columns = ["estimate", "lower", "upper"]
    table.loc["n0"] = np.exp(table.loc["n0"].clip(-300, 300))
    table = table.rename_axis("parameter").reset_index()
    table.insert(0, "group", group)
    varies = np.ptp(result.model.endog) > 0
    return table.assign(
        adjusted_r2=result.rsquared_adj if varies else np.nan, years_omitted=int((~used).sum())
    )


def _rivals(setup: Setup, group: str, d: Design) -> Iterator[tuple[str, Problem]]:
    model, problem = setup.model, d.problem
    free = problem.free_names
    if setup.records.aged:
        law = "power" if model.ageing == "exponential" else "exponential"
        priors = {name: ends for name, ends in model.priors.items() if name not in ("a1", "n0")}
        other = model.model_copy(update={"ageing": law, "priors": priors})
        rival = design(setup.records.of(group), other, setup.hotspot, d.scaling).problem
        yield f"{law} ageing", rival if "year_cv" in free else as_poisson(rival)
    if "year_cv" in free:
        yield "Poisson counts", as_poisson(problem)
    else:
        data = {**problem.data, "poisson": np.array(0.0)}
        yield (
            "negative-binomial counts",
            replace(problem.changed(["year_cv"], free=True), data=data),
        )
    for name in model.covariates:
        yield f"without {name}", problem.without([name])
    if "a2" in free:
        without = problem.without([*spec.HOTSPOT, "unrecorded_anodes"])
        yield "without hotspot protection", without
    if "a_double_prime" in free:
        # The same cells and counts, so that the likelihoods compare, but ageing goes on.
        data = {**problem.data, "km": d.layout.km_if_unprotected}
        yield (
            "without retrofit protection",
            replace(problem.without(spec.RETROFIT), data=data),
        )
