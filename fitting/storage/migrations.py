"""Bring a fit of breaks from format 1 to what the forecasts need.

Format 1 fitted each group's yearly totals alone, and kept no drift and no shared years. Its draws
stay as they are. The drift's step is drawn from its prior, and the share of a year's scatter that
is common to the groups is read from their residuals.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.terms import drift, years
from pipefit.fitting.options import Options
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import with_checks


def current(fit: NetworkFit) -> NetworkFit:
    if fit.details.by_pipe is not None:
        return fit
    fit = fit.with_details(by_pipe=False)
    if fit.method == "given":
        return fit
    added, like = dict[str, Any](), fit.draws["n0"]
    if fit.details.model.drift:
        steps = drift.STEP.default.draw(Options(seed=fit.seed).rng("upgrade"), like.shape[:2])
        added[drift.STEP.name] = like.copy(data=np.repeat(steps[..., None], like.shape[2], axis=2))
    if years.CV.name in fit.draws and len(fit.groups) > 1:
        variance = np.log1p(fit.draws[years.CV.name] ** 2)
        added[years.SHARED_SD] = np.sqrt(_shared_share(fit) * variance)
    message = (
        "This fit was made by pipefit 0.1 from yearly totals alone, which can mistake renewal, "
        "missing ids or drift for ageing and protection. Run its study again."
    )
    doubt = Check("breaks", "all", "earlier_format", "warn", message)
    return with_checks(replace(fit, draws=fit.draws.assign(added)), [doubt])


def _shared_share(fit: NetworkFit) -> float:
    """The covariance of the groups' relative residuals, over what their `year_cv` would give."""
    rows = fit.details.fitted
    cv = rows.group.map({g: np.median(fit.values(g).get(years.CV.name, 0.0)) for g in fit.groups})

    def between_groups(of_rows: np.ndarray) -> float:
        return float(
            (rows.assign(x=of_rows).groupby("year").x.sum() ** 2).sum() - (of_rows**2).sum()
        )

    seen, at_most = (
        between_groups(rows.observed - rows.expected),
        between_groups(cv * rows.expected),
    )
    return float(np.clip(seen / max(at_most, 1e-12), 0, 1))
