"""Hold-out validation of the ranking: fit to an earlier year, and score the five after it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import rel_entr

from pipefit.datasets.errors import InputError
from pipefit.fitting.breaks import estimate, result
from pipefit.fitting.breaks.pipes import ANALYSIS, PipeDraws
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.options import Options
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Check, Test
from pipefit.forecasts.breaks.pipes import PipeForecast
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.models.pipes import capture_curve

YEARS, TOP_SHARE = 5, 0.1
_FEWEST_BREAKS = 20
_SPREAD_PIPES = 50_000
"""So many pipes show the uncertainty of the overall level as well as more would."""
_SHARES = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class HeldOut:
    pipes: pd.DataFrame
    """The pipes in the ground at the cut, with their predictions, `past` and `later` breaks."""
    shared_cv: float
    """The forecast's own uncertainty of the overall level, as a coefficient of variation."""

    @property
    def total_sd(self) -> float:
        """Of the logarithm of the count. Clustering on pipes about doubles its Poisson variance."""
        return float(np.sqrt(self.shared_cv**2 + 2 / self.pipes.expected_breaks.sum()))

    def total_range(self, interval: float) -> np.ndarray:
        z = np.array(stats.norm.interval(interval))
        return self.pipes.expected_breaks.sum() * np.exp(z * self.total_sd)


def validate(
    setup: Setup, spec: Ranking, options: Options
) -> tuple[dict[str, pd.DataFrame], list[Check]]:
    """The tables and checks of the last five years, or a warning if they cannot be held out."""
    assert setup.pipes is not None
    years, events = np.unique(setup.records.yearly.year), setup.pipes.events
    cut = int(years[-1]) - YEARS
    is_later = events.year[events.year.isin(years)] > cut
    has_years = np.sum(years <= cut) >= YEARS and np.sum(years > cut) == YEARS
    why = "The last five years hold too few records"
    if has_years and min(is_later.sum(), (~is_later).sum()) >= _FEWEST_BREAKS:
        try:
            with options.step("Testing the ranking on held-out years"):
                held = hold_out(setup, spec, cut, replace(options.quiet(), method="ml", draws=600))
            if held.pipes.later.any():
                return assess(held, spec, cut, options)
        except InputError:
            why = "The earlier years cannot be fitted alone"
    message = f"{why}, so the ranking is untested on held-out breaks."
    return {}, [Check(ANALYSIS, "all", "held_out_capture", "warn", message)]


def hold_out(setup: Setup, spec: Ranking, cut: int, options: Options) -> HeldOut:
    """Nothing after the year `cut` reaches the fit: no break, weather, new pipe or retrofit."""

    def as_known(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows[rows.installed <= cut]
        end = rows.end.where(rows.end < cut + 1, np.inf)
        return rows.assign(end=end, retrofitted=rows.retrofitted.where(rows.retrofitted <= cut))

    assert setup.pipes is not None
    attributes, events = setup.pipes.attributes, setup.pipes.events
    pipes = as_known(attributes.pipes)
    known = replace(attributes, pipes=pipes, extra=attributes.extra.loc[pipes.index])
    records = replace(setup.records, cohorts=as_known(setup.records.cohorts))
    earlier = replace(setup, records=records, pipes=replace(setup.pipes, attributes=known))
    found = estimate.estimate(estimate.prepare(earlier.held_out_after(cut), options), options)
    draws = PipeDraws(found, spec.half_life_years)
    ahead = PipeForecast(draws, result.for_forecasts(found, options), YEARS, {}, options)
    table = ahead.pipes.join(ahead.table())
    spans = {"past": (setup.history.year.min(), cut), "later": (cut + 1, cut + YEARS)}
    for name, (first, last) in spans.items():
        own = events[events.year.between(first, last) & events.year.isin(setup.history.year)]
        table[name] = own["pipe"].value_counts().reindex(table.index, fill_value=0)

    # Only linked breaks can be scored, so the predictions are thinned as the log was.
    later = setup.history[setup.history.year.between(*spans["later"])].sum()
    linked = 1 - later.unlinked / max(later.total, 1)
    table["expected_breaks"] *= linked
    table["probability"] = 1 - (1 - table.probability) ** linked
    # A pipe abandoned within the five years was not at risk for all of them.
    whole = attributes.pipes.end[table.index] >= cut + YEARS + 1
    sample = np.flatnonzero(whole)[:: 1 + len(whole) // _SPREAD_PIPES]
    total = np.sum(
        [(shape / rate * like).sum(1) for shape, rate, like in ahead.outlooks(sample)], axis=0
    )
    return HeldOut(table[whole], float(total.std() / total.mean()))


def capture(pipes: pd.DataFrame, shortest_job_km: float) -> pd.DataFrame:
    km = pipes.length_km.to_numpy()
    scores = {
        "model": pipes.expected_breaks / np.maximum(km, shortest_job_km),
        "past_breaks": pipes.past / km,
        "age": -pipes.installed,
    }
    later = pipes.later.to_numpy()
    curves = {name: capture_curve(s.to_numpy(), km, later, _SHARES) for name, s in scores.items()}
    return pd.DataFrame({"share_of_length": _SHARES, **curves})


def calibration(pipes: pd.DataFrame, interval: float = 0.9) -> pd.DataFrame:
    """Tenths of the pipes by predicted probability: how many were expected to break, and did.

    `lower` and `upper` bound the share that chance alone would break if the prediction were right.
    """
    decile = (pipes.probability.rank(method="first") - 1) * 10 // len(pipes) + 1
    rows = pipes.assign(decile=decile.astype(int), broke=pipes.later > 0)
    table = rows.groupby("decile", as_index=False).agg(
        pipes=("broke", "size"), expected=("probability", "sum"), observed=("broke", "sum")
    )
    lower, upper = stats.binom.interval(interval, table.pipes, table.expected / table.pipes)
    return table.assign(lower=lower / table.pipes, upper=upper / table.pipes)


def calibration_test(deciles: pd.DataFrame, rng: np.random.Generator) -> tuple[float, float]:
    """The deviance of the deciles' counts about their shares, and a simulated p-value.

    The overall level is left to the check on the total: one hard winter moves every decile.
    """
    expected = deciles.expected.to_numpy()
    simulated = rng.binomial(deciles.pipes, expected / deciles.pipes, (4000, len(deciles)))
    counts = np.vstack([deciles.observed, simulated])
    shares = expected / expected.sum() * counts.sum(1, keepdims=True)
    deviance = 2 * rel_entr(counts, shares).sum(1)
    return float(deviance[0]), checks.simulated_p(deviance[0], deviance[1:])


def assess(
    held: HeldOut, spec: Ranking, cut: int, options: Options
) -> tuple[dict[str, pd.DataFrame], list[Check]]:
    curves = capture(held.pipes, spec.shortest_job_m / 1000)
    deciles = calibration(held.pipes, options.interval)
    top = curves.iloc[int(100 * TOP_SHARE)]
    expected, observed = held.pipes.expected_breaks.sum(), held.pipes.later.sum()
    z = np.log(observed / expected) / held.total_sd
    lower, upper = held.total_range(options.interval)
    total = (
        f"Fitted to {cut}, the model expected {expected:,.0f} breaks in five years "
        f"({lower:,.0f} to {upper:,.0f}); {observed:,} came."
    )
    tests = [
        Test(
            "all",
            "held_out_calibration",
            *calibration_test(deciles, options.rng("calibration")),
            "On held-out years, each tenth of the pipes had about its predicted share of breaks.",
            "On held-out years the probabilities were too extreme or too even. Use them to order "
            "pipes rather than as odds, and see the calibration plot.",
        ),
        Test(
            "all",
            "held_out_total",
            observed / expected,
            float(2 * stats.norm.sf(abs(z))),
            total,
            f"{total} The level may be off again.",
        ),
    ]
    message = (
        f"Fitted to {cut}, the top tenth of the length held {top.model:.0%} of the next five "
        f"years' breaks, against {top.past_breaks:.0%} by past breaks and {top.age:.0%} by age."
    )
    beaten = top.model < max(top.past_breaks, top.age) - np.sqrt(0.5 / observed)
    ranked = Check(
        ANALYSIS, "all", "held_out_capture", "warn" if beaten else "pass", message, top.model
    )
    return {"capture": curves, "calibration": deciles}, [ranked, *checks.judge(ANALYSIS, tests)]
