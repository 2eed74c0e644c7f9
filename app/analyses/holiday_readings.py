"""How the reading of holiday sizes moves the risk. It fits and forecasts, so lives above both."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError
from pipefit.datasets.holidays import Rounding, Sizes
from pipefit.fitting.censored.design import Task
from pipefit.fitting.censored.estimate import fit_groups
from pipefit.fitting.core.checks import Check
from pipefit.fitting.core.options import Options
from pipefit.forecasts.holidays.risk import Risk
from pipefit.models import holidays
from pipefit.models.distributions import LOGNORMAL, WEIBULL, Family

_MOVES = 0.25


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
            fit = fit_groups(Task("holidays", sizes.sample(rounded, detection), family), quick)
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
