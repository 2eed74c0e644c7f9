"""Holiday sizes: their priors, the textbook tests and the histogram."""

import numpy as np
import pandas as pd

from pipefit.datasets.holidays import Sizes
from pipefit.fitting.censored import goodness
from pipefit.fitting.censored.predict import located
from pipefit.fitting.core import checks
from pipefit.fitting.core.checks import Check
from pipefit.fitting.core.fit import Fit
from pipefit.fitting.core.summary import band
from pipefit.models.distributions import LOGNORMAL

PRIORS = {"mu": (-12.0, -4.0), "sigma": (0.5, 3.5)}
PAPER_CUTS_M2 = np.array([1.001, 2.001, 4.001, 7.001, 10.001, 15.001, 50.001]) * 1e-4


def classical_tests(fit: Fit, sizes: Sizes) -> list[Check]:
    """Shown beside the bootstrap tests, whose verdicts they take."""
    sample, point = sizes.sample(), fit.estimates("all")
    n, at = sample.weight.sum(), (point["mu"], point["sigma"])
    cuts = PAPER_CUTS_M2
    if n * np.diff(np.r_[0, LOGNORMAL.cdf(cuts, *at), 1]).min() < 1:
        cuts = LOGNORMAL.quantile(np.linspace(0, 1, int(np.clip(n // 5, 4, 10)) + 1)[1:-1], *at)
    found = []
    for name, (statistic, p) in goodness.classical(
        sample.lower, sample.weight, LOGNORMAL, *at, cuts
    ).items():
        twin = fit.checks.verdict[fit.checks.check == name]
        if fit.method == "given":
            verdict: checks.Verdict = "warn" if p < 0.05 else "pass"
            ending = ""
        else:
            verdict, ending = checks.worst(twin), " The bootstrap test gives the verdict."
        message = (
            f"The classical {goodness.NAMES[name]} test, which takes sizes as exact, "
            f"{'rejects' if p < 0.05 else 'does not reject'} the lognormal (p = {p:.2g}).{ending}"
        )
        found.append(Check("holidays", "all", f"{name}_classical", verdict, message, statistic, p))
    return found


def histogram(fit: Fit, sizes: Sizes, detection_m2: float, interval: float) -> pd.DataFrame:
    """Counts in bins of equal width in the logarithm, with edges that miss the round numbers."""
    sample = sizes.sample()
    ends = np.log10([sample.lower.min(), sample.lower.max()]) * 3
    edges = 10 ** ((np.arange(np.floor(ends[0] - 0.5), np.ceil(ends[1] + 0.5)) + 0.5) / 3)
    mu, sigma = (draws[:, None] for draws in located(fit, "all"))
    below = LOGNORMAL.cdf(np.maximum(edges, detection_m2), mu, sigma)
    seen = np.maximum(1 - LOGNORMAL.cdf(detection_m2, mu, sigma), 1e-12)
    expected = band(sample.weight.sum() * np.diff(below) / seen, interval)
    observed = np.histogram(sample.lower, edges, weights=sample.weight)[0]
    return pd.DataFrame(
        {"from_m2": edges[:-1], "to_m2": edges[1:], "observed": observed, **expected}
    )
