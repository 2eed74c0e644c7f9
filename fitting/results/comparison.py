"""Model comparison by AIC, and by leave-one-out cross-validation (PSIS-LOO).

AIC = 2·parameters − 2·max ln L,   elpd = Σ ln p(observation | all the others)
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from pipefit.fitting.inference import compat, importance
from pipefit.fitting.inference.maximum import NoEstimateError, Problem, maximise
from pipefit.fitting.inference.regression import IMPOSSIBLE
from pipefit.fitting.options import Options
from pipefit.fitting.results.checks import Check

CHOSEN = "as fitted"
_REFITS, _LOO_ROWS, _LOO_DRAWS = 3, 5000, 2000
_HOPELESS_AIC = 40
COLUMNS = ["analysis", "group", "model", "aic", "elpd_loo", "elpd_gain", "gain_se", "note"]


def aic(problem: Problem) -> float:
    return float(2 * problem.free.sum() - 2 * maximise(problem).log_density)


def psis_loo(pointwise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Log predictive densities and Pareto k by importance sampling, from (observation, draw)."""
    pointwise = np.fmax(pointwise, IMPOSSIBLE)
    weights, k = compat.pareto_smoothed(-pointwise)
    return logsumexp(weights + pointwise, 1), np.where(np.isnan(k), 0.0, k)


def leave_one_out(problem: Problem, rng: np.random.Generator) -> tuple[np.ndarray, str]:
    """Each observation's log predictive density when it is held out, and any caveat.

    Where importance sampling is unreliable (Pareto k above 0.7) the model is fitted again
    without that observation, for the worst three.
    """
    regression = problem.regression

    def posterior(weight: np.ndarray) -> importance.Resampled:
        return importance.draw(maximise(problem.keeping().weighted(weight)), rng, _LOO_DRAWS)

    whole = posterior(regression.weight)
    density, k = psis_loo(regression.pointwise(whole.draws).T)
    unreliable = [i for i in np.argsort(-k) if k[i] > importance.PARETO_K]
    for i in unreliable[:_REFITS]:
        draws = posterior(np.maximum(regression.weight - (np.arange(len(k)) == i), 0)).draws
        density[i] = logsumexp(regression.pointwise(draws)[:, i]) - np.log(len(draws))
    if whole.rough:
        return density, "LOO is unreliable: the posterior is too irregular"
    if len(unreliable) > _REFITS:
        return density, f"LOO is unreliable: {len(unreliable)} observations have Pareto k above 0.7"
    return density, f"{len(unreliable)} refitted for high Pareto k" if unreliable else ""


def compare(
    analysis: str, group: str, models: Mapping[str, Problem], options: Options
) -> pd.DataFrame:
    """`CHOSEN` comes first. A model that cannot be fitted is noted as such, and the rest go on."""
    weight = models[CHOSEN].regression.weight
    use_loo = options.method == "bayes" and len(weight) <= _LOO_ROWS
    rows: list[dict] = []
    reference = None
    for name, problem in models.items():
        row = {"analysis": analysis, "group": group, "model": name, "note": ""}
        try:
            fitted = {"aic": aic(problem)}
            if use_loo and rows and fitted["aic"] > rows[0].get("aic", np.inf) + _HOPELESS_AIC:
                row["note"] = "too far behind to need LOO"
            elif use_loo:
                rng = options.rng("compare", analysis, group, name)
                density, row["note"] = leave_one_out(problem, rng)
                reference = density if reference is None else reference
                fitted |= gain(density, reference, weight)
        except NoEstimateError as error:
            fitted, row["note"] = {}, f"not fitted: {error}"
        rows.append({**row, **fitted})
    return pd.DataFrame(rows, columns=COLUMNS)


def gain(density: np.ndarray, reference: np.ndarray, weight: np.ndarray) -> dict[str, float]:
    """The columns on LOO, from each observation's held-out density under two models."""
    lead = density - reference
    variance = weight @ (lead - np.average(lead, weights=weight)) ** 2
    return {"elpd_loo": weight @ density, "elpd_gain": weight @ lead, "gain_se": np.sqrt(variance)}


def verdict(analysis: str, group: str, frame: pd.DataFrame) -> Check:
    by_aic = frame.aic.iloc[0] - frame.aic
    trusted = frame.elpd_gain.notna() & ~frame.note.str.contains("unreliable")
    trusted &= trusted.iloc[0]
    # Only a clear lead counts: among many models and groups, one would always lead.
    clear = np.where(trusted, frame.elpd_gain > np.maximum(4, 2 * frame.gain_se), by_aic > 10)
    if not clear.any():
        message = "No rival model is clearly better."
        return Check(analysis, group, "comparison", "pass", message, by_aic.max())
    best = by_aic[clear].idxmax()
    message = (
        f"A rival model fits clearly better: {frame.model[best]} (AIC lower by "
        f"{by_aic[best]:.0f}). Run it too, and see whether the answer changes."
    )
    return Check(analysis, group, "comparison", "warn", message, by_aic[best])
