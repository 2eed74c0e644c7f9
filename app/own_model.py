"""Hand a study's model to a PyMC user, and take their draws back."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pipefit import study_file as studies
from pipefit.datasets.errors import InputError, for_a_study, listing, suggest
from pipefit.fitting.breaks import pymc_model
from pipefit.fitting.inference import compat, toolchain
from pipefit.fitting.options import Options
from pipefit.fitting.process import one_blas_thread, own_warning_filters
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import FitRecord, with_checks, with_parameter
from pipefit.study import inputs
from pipefit.study_file import StudyLike
from pipefit.toolkit import reuse
from pipefit.toolkit.breaks import estimation


@own_warning_filters
@for_a_study()
def model(study: StudyLike = None, analysis: str = "breaks", **keys: Any) -> Any:
    """The PyMC model that a run would sample, with its data.

    Args:
        study: A study file's path, or the same as a dict.
        analysis: "breaks", "degradation", "erosion", "holidays", "holiday_rate", "pit_depth",
            "pit_growth", "fatigue" or "base_rank".
        **keys: Add to the study, or stand for it, as in `run`.

    Returns:
        A `pm.Model` with named variables and dims. `Fit.from_arviz` takes its draws.

    Examples:
        >>> import pandas as pd
        >>> counts = pd.DataFrame({"year": range(2012, 2018), "breaks": [9, 12, 8, 15, 13, 18]})
        >>> network = model(breaks=counts)
        >>> network.named_vars_to_dims["a1"]
        ('group',)
    """
    build, _, _ = _find(study, analysis, keys)
    with one_blas_thread(), toolchain.numba_only():
        return build()


@own_warning_filters
@for_a_study()
def from_arviz(data: Any, study: StudyLike, analysis: str, keys: dict[str, Any]) -> FitRecord:
    posterior = compat.group_of(data, "posterior")
    if not isinstance(posterior, xr.Dataset) or not {"chain", "draw"} <= set(posterior.dims):
        raise InputError("Give the result of `pm.sample`, which has a `posterior` group.")
    if (count := posterior.sizes["chain"] * posterior.sizes["draw"]) < 40:
        raise InputError(f"The posterior has {count} draws. Sample at least a few hundred.")
    build, estimate, options = _find(study, analysis, keys)
    statistics = compat.group_of(data, "sample_stats")
    statistics = xr.Dataset(
        {
            name: (("chain", "draw"), variable.to_numpy())
            for name, variable in (statistics or {}).items()
            if variable.dims == ("chain", "draw") and variable.dtype.kind in "fiub"
        }
    )
    options = replace(options.quiet(), method="bayes", draws=count)
    with one_blas_thread(), toolchain.numba_only():
        fit = estimate(replace(options, own_draws=(posterior, statistics)))
        ours = build()
    known = {*ours.named_vars, *(variable.name for variable in ours.value_vars)}
    added = [str(name) for name in posterior.data_vars if name not in known]
    for name in added:
        if set(posterior[name].dims) <= {"chain", "draw", "group"} and name not in fit.draws:
            draws = posterior[name].transpose("chain", "draw", ...).to_numpy()
            fit = with_parameter(fit, name, "your own", np.atleast_3d(draws))
    return with_checks(fit, [_own_model(fit.analysis, added)])


def _own_model(analysis: str, added: list[str]) -> Check:
    message = "The draws are from your own variant of the model, which was not backtested."
    if not added:
        return Check(analysis, "all", "own_model", "pass", message)
    message += f" Forecasts use pipefit's own terms, so they leave out {listing(added)}."
    return Check(analysis, "all", "own_model", "warn", message)


def _find(
    study: StudyLike, analysis: str, keys: dict[str, Any]
) -> tuple[Callable[[], Any], Callable[[Options], FitRecord], Options]:
    """What builds the analysis's model, what fits it, and the study's options."""
    parsed, _ = studies.load(study, keys)
    read, options, names = inputs.read(parsed), parsed.options(), []
    if (network := read.breaks) and network.is_to_be_fitted:
        if analysis in ("breaks", "pipes"):  # The ranking has no model of its own.
            fit = partial(estimation.fit, network)
            return lambda: pymc_model.build(network.at_mode(options).model), fit, options
        names.append("breaks")
    for job, data in read.jobs():
        if job.analysis == analysis:
            return job.model, partial(reuse.fit, job.then(data.complete)), options
        names.append(job.analysis)
    advice = suggest(str(analysis), names) if names else "Stated values and saved fits have none."
    raise InputError(f"This study has no model of '{analysis}'. {advice}")
