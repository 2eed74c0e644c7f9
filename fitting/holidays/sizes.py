"""Holiday sizes: the textbook tests, the histogram, and how the reading of sizes moves the risk."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError
from pipefit.datasets.holidays import Rounding, Sizes
from pipefit.fitting.censored import goodness
from pipefit.fitting.censored.estimate import Task, fit_groups, located
from pipefit.fitting.core import checks
from pipefit.fitting.core.checks import Check
from pipefit.fitting.core.fit import Fit
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.summary import band
from pipefit.fitting.holidays.risk import Risk
from pipefit.models import holidays
from pipefit.models.distributions import LOGNORMAL, WEIBULL, Family

PRIORS = {"mu": (-12.0, -4.0), "sigma": (0.5, 3.5)}
PAPER_CUTS_M2 = np.array([1.001, 2.001, 4.001, 7.001, 10.001, 15.001, 50.001]) * 1e-4
_MOVES = 0.25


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


def sensitivity(
    risk: Risk,
    section: pd.Series,
    sizes: Sizes,
    rounding: Rounding,
    limit: float | None,
    options: Options,
) -> tuple[pd.DataFrame, list[Check]]:
    """One section's risk under other readings of the same sizes, each by maximum likelihood."""
    other_rounding: Rounding = None if rounding else "auto"
    other_limit = None if limit else float(sizes.measured.lower.min())
    readings: dict[str, tuple[Family, Rounding, float | None]] = {
        "as in this study": (LOGNORMAL, rounding, limit),
        "sizes taken as exact" if rounding else "sizes taken as rounded": (
            LOGNORMAL,
            other_rounding,
            limit,
        ),
        "no detection limit" if limit else "nothing under the smallest size is detected": (
            LOGNORMAL,
            rounding,
            other_limit,
        ),
        "Weibull in place of lognormal": (WEIBULL, rounding, limit),
    }
    line, quick = risk.line, replace(options.quiet(), method="ml", draws=400)
    area = holidays.limit_area(
        section.voltage, line.current_density_limit, risk.ground(section.soil_resistivity)
    )
    rows = []
    for name, (family, rounded, detection) in readings.items():
        try:
            fit = fit_groups(Task("holidays", sizes.sample(rounded, detection), family), quick).fit
        except InputError:
            rows.append((name, np.nan, np.nan, "no estimate exists"))
            continue
        at = family.location_and_spread(fit.estimates("all"))
        small, seen = family.cdf(area, *at), 1 - family.cdf(sizes.area_m2(detection or 0.0), *at)
        share = (section.end_km - section.start_km) / line.length_km * small
        number = risk.detected_per_km * line.length_km / max(float(seen), 1e-6)
        rows.append((name, small.mean(), holidays.exceedance(share, number, risk.fixed).mean(), ""))
    table = pd.DataFrame(rows, columns=["reading", "share_at_risk", "probability", "note"])
    low, high, own = table.probability.min(), table.probability.max(), table.probability[0]
    if not own > 0:
        return table, []
    moved = max(high - own, own - low) / own
    message = (
        f"Other readings of the sizes put the worst section's risk between {100 * low:.2g}% and "
        f"{100 * high:.2g}%."
    )
    if moved > _MOVES:
        message += " It sits among the smallest holidays, which surveys measure worst."
    return table, [
        Check("holidays", "all", "lower_tail", "warn" if moved > _MOVES else "pass", message, moved)
    ]
