"""The answer by maximum likelihood, to be read while a Bayesian fit samples."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pipefit.datasets.errors import InputError
from pipefit.fitting.breaks import result
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.results.fit import FitRecord
from pipefit.fitting.summary import median_span
from pipefit.forecasts.breaks.futures import futures
from pipefit.reports import words

_DRAWS, _YEARS, _PARAMETERS = 600, 20, 4


def tell(job: Job, options: Options) -> None:
    quick = replace(options.quiet(), method="ml", draws=_DRAWS, check=False)
    with suppress(InputError):  # Priors can carry a Bayesian fit where no maximum exists.
        if options.tell and job.model:
            text = job.in_brief(quick) if job.in_brief else _of_parameters(job.fit(quick))
            options.tell(f"Provisional, by maximum likelihood and unchecked. {text}")


def of_breaks(found: NetworkDraws, options: Options) -> str:
    fit = result.for_forecasts(found, options)
    counts = np.sum([future.simulate()[1] for future in futures(fit, _YEARS, options)], axis=0)
    first, total = (
        words.ranged(*median_span(breaks, options.interval), "{} breaks", whole=True)
        for breaks in (counts[:, 0], counts.sum(1))
    )
    year = fit.details.last_year
    return f"Expect {first} in {year + 1}, and {total} by {year + _YEARS}."


def _of_parameters(fit: FitRecord) -> str:
    each = []
    for row in fit.parameters.head(_PARAMETERS).itertuples():
        value = words.ranged(row.estimate, row.lower, row.upper)
        each.append(f"{words.named(row.group, '')} {row.parameter} {value}".strip())
    return f"{words.capital(fit.analysis.replace('_', ' '))}: {words.joined(each)}."
