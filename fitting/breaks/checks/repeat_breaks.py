"""Do breaks come back to the same pipes as often, and as soon, as the model expects?

How often: Neyman's C(α) test of the pipes with 0, 1, 2 ... breaks against the negative binomial.
How soon: a degenerate U-statistic, Σ exp(−gap / scale) over the pairs of breaks on each pipe.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from pipefit.fitting.breaks.checks.hypotheses import MISALLOCATION_CAP
from pipefit.fitting.breaks.pipe_years import PipeYears
from pipefit.fitting.breaks.setup import Sources
from pipefit.fitting.diagnostics.advice import refit_with
from pipefit.fitting.diagnostics.score_tests import Score
from pipefit.fitting.results.checks import Test
from pipefit.models import hawkes

_BIN_STARTS = np.array([0, 1, 2, 3, 4, 6, 10])
_MOST_COUNTED, _FEWEST_PIPES, _STEP = 16, 5, 1e-4
_LEAST_MISCOUNTED, _LEAST_EXCESS, _FEWEST_PAIRS = 0.05, 0.05, 10
_TIME_SCALES = {0.5: 0, 2.0: 2, 8.0: 5}
"""In years, of the kernels that weigh a gap; each with the longest gap that it is described by."""


def of_counts(years: PipeYears) -> list[Test]:
    """It allows for the level and the frailty's variance having been fitted."""
    process, weight = years.process, years.weight
    background = process.expected[years.places]
    mean, shape = hawkes.count_distribution(background, years.shape, process.follow_up_share)
    observed = np.minimum(years.arrays.each.breaks[years.places], _MOST_COUNTED).astype(int)
    chance, spec = _probabilities(mean, 1 / shape), process.model.spec
    stated_cv = spec.priors.get("pipe_cv")
    perturbed = [_probabilities(mean * np.exp(_STEP), 1 / shape)]
    if spec.pipe_effects and stated_cv is None:
        perturbed.append(_probabilities(mean, 1 / shape + _STEP))
    scores = np.stack([(other / chance - 1) / _STEP for other in perturbed], -1)

    at_least = (weight @ chance)[::-1].cumsum()[::-1]
    starts = _BIN_STARTS[at_least[_BIN_STARTS] >= _FEWEST_PIPES]
    if len(starts) < 3:
        return []
    bins = np.eye(len(starts))[np.searchsorted(starts, np.arange(_MOST_COUNTED + 1), "right") - 1]
    statistics = np.concatenate([bins - (chance @ bins)[:, None], scores], -1)
    flat = statistics.reshape(-1, statistics.shape[-1])
    variance = flat.T @ (flat * (weight[:, None] * chance).reshape(-1, 1))
    joint = Score(weight @ statistics[np.arange(len(observed)), observed], variance, variance)
    counted, fitted = np.hsplit(np.eye(len(variance)), [len(starts)])
    score = joint.given(fitted).along(counted)

    broke, expected = weight @ (observed > 0), at_least[1]
    miscounted = float(np.abs(score.gradient).sum() / 2 / max(broke, expected))
    many = weight @ (observed >= starts[-1])
    if not spec.pipe_effects:
        advice = refit_with("breaks", pipe_effects=True)
    elif stated_cv is not None:
        advice = "Refit with no prior on pipe_cv."
    elif many < at_least[starts[-1]] and _share_on_treated(years) > _LEAST_MISCOUNTED:
        advice = (
            "Pipes were replaced or treated during the records. If those were the ones that broke "
            "most, that alone can fail this test, and the model may be right. Otherwise add the "
            "column that sets the pipes apart to `attributes`."
        )
    else:
        advice = (
            "A gamma frailty does not describe how these pipes differ. Look for what sets them "
            "apart, and add that column to `attributes`; check the worst pipes' ids and lengths."
        )
    bad = (
        f"The number of breaks per pipe is not as the model expects: {broke:,.0f} pipes broke, "
        f"against {expected:,.0f}, and {many:,.0f} had {starts[-1]} or more, against "
        f"{at_least[starts[-1]]:,.0f}. Single pipes' chances, their ranking and the benefit of "
        f"renewal will be off. {advice}"
    )
    good = "About as many pipes had 0, 1, 2 and more breaks as the model expects."
    test = Test("all", "breaks_per_pipe", score.chi_square, score.p_value(), good, bad)
    effect = min(miscounted, MISALLOCATION_CAP)
    return [replace(test, effect=effect, matters=miscounted >= _LEAST_MISCOUNTED)]


def _probabilities(mean: np.ndarray, frailty_variance: np.ndarray) -> np.ndarray:
    """(pipe, count): the negative binomial's, with the last count standing for all beyond it."""
    count, excess = np.arange(_MOST_COUNTED - 1), (frailty_variance * mean)[:, None]
    ratios = (mean[:, None] + excess * count) / (1 + excess) / (count + 1)
    first = np.exp(-np.log1p(excess) / frailty_variance[:, None])
    chances = np.hstack([first, ratios]).cumprod(1)
    return np.maximum(np.c_[chances, 1 - chances.sum(1)], 1e-10)


def of_gaps(years: PipeYears, sources: Sources) -> list[Test]:
    """Given their number, a pipe's background breaks fall independently, in step with its rate.

    No frailty changes that. The statistic sums a kernel over a pipe's pairs of breaks. The kernel
    is centred in both years, so a wrong trend does not move it. Its p-value is from the Pearson
    type III distribution with its first three moments.
    """
    recorded, arrays = years.arrays.years, years.arrays
    repeats = (arrays.each.breaks[years.places] > 1) & _is_untreated(years)
    some = PipeYears(years.process, years.places[repeats])

    def by_year(values: np.ndarray) -> np.ndarray:
        table = np.zeros((len(some.places), len(recorded)))
        table[some.pipe, some.column] = values
        return table

    observed = by_year(some.background)
    squares = by_year(some.counted(years.process.background_chances() ** 2))
    count = observed.sum(1)
    pairs = (count**2 - squares.sum(1)) / 2
    if pairs.sum() < _FEWEST_PAIRS:
        return []
    first, span = np.unique(some.span, return_index=True, return_inverse=True)[1:]
    shares = by_year(some.expected)[first]
    shares /= shares.sum(1, keepdims=True)
    triples = np.maximum(2 * pairs * (count - 2), 0)
    gap, both = np.abs(recorded[:, None] - recorded), shares[:, :, None] * shares[:, None]
    rows = []
    for scale, longest in _TIME_SCALES.items():
        kernel = np.exp(-gap / scale)
        mean = shares @ kernel
        grand_mean = (mean * shares).sum(1)
        centred = kernel - mean[:, None] - mean[:, :, None] + grand_mean[:, None, None]
        margins = ((count[:, None] * observed - squares) * mean[span]).sum()
        total = _over_pairs(observed, squares, kernel) - margins + pairs @ grand_mean[span]
        variance = pairs @ (both * centred**2).sum((1, 2))[span]
        step = centred * shares[:, None]
        third = pairs @ (both * centred**3).sum((1, 2))[span]
        third += triples @ (step @ step * step.transpose(0, 2, 1)).sum((1, 2))[span]
        if variance > 1e-9:
            z, is_close = total / np.sqrt(variance), 1.0 * (gap <= longest)
            close = _over_pairs(observed, squares, is_close)
            expected = pairs @ (both * is_close).sum((1, 2))[span]
            p_value = stats.pearson3.sf(z, third / variance**1.5)
            rows.append((p_value, z, longest, close, expected))
    if not rows:
        return []
    p_value, z, longest, close, expected = min(rows)
    within = f"within {longest} years of each other" if longest else "in the same year"
    bad = (
        f"A pipe's breaks come in runs: pairs {within} are {close / expected:.2f} times as common "
        "as the model expects. A pipe's past then says less of its future than the ranking "
        "assumes, and works done after a run get too much credit. "
        + _advice_on_gaps(years, sources, longest)
    )
    good = "The gaps between a pipe's breaks are as the model expects."
    excess = (close - expected) / max(arrays.each.breaks[years.places].sum(), 1)
    test = Test("all", "gaps", z, min(p_value * len(rows), 1), good, bad)
    matters = close > (1 + _LEAST_EXCESS) * expected
    return [replace(test, effect=min(excess, MISALLOCATION_CAP), matters=matters)]


def _over_pairs(observed: np.ndarray, squares: np.ndarray, kernel: np.ndarray) -> float:
    """The sum of a kernel over all pairs of breaks on one pipe."""
    return float(((observed @ kernel) * observed).sum() - squares.sum(0) @ np.diag(kernel)) / 2


def _is_untreated(years: PipeYears) -> np.ndarray:
    """Pipes that were removed or treated were picked for their runs of breaks, so are no test."""
    pipes, first = years.arrays.population.pipes.iloc[years.places], years.arrays.years[0]
    dates = years.process.model.setup.dates_of_treatment
    treated = pd.DataFrame(pipes[dates] > first).any(axis=1)
    return (pipes.listed & (pipes.end > years.arrays.last_year + 1) & ~treated).to_numpy()


def _share_on_treated(years: PipeYears) -> float:
    """Of the breaks, that on pipes which were later removed or treated."""
    breaks = years.weight * years.arrays.each.breaks[years.places]
    return float(breaks[~_is_untreated(years)].sum() / max(breaks.sum(), 1))


def _advice_on_gaps(years: PipeYears, sources: Sources, longest: int) -> str:
    works = (
        "If pipes were retrofitted, lined or relaid, give those dates: as `retrofitted` or "
        "`renewed` in the inventory, or as an intervention."
    )
    if not years.process.model.spec.follow_ups and sources.is_dated:
        return f"{refit_with('breaks', follow_ups=True)} {works}"
    if not longest:
        return "Check the log for one break entered twice. If breaks have no dates, add them."
    return works
