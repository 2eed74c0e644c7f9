"""The answer by maximum likelihood, to be read while a Bayesian fit samples."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from pipefit.datasets.errors import InputError
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.reports import words

_DRAWS, _PARAMETERS = 600, 4


def tell(describe: Callable[[Options], str], options: Options) -> None:
    """`describe` fits with the options that it is given, and returns a sentence."""
    if not options.tell or options.method != "bayes" or options.own_draws:
        return
    quick = replace(options.quiet(), method="ml", draws=_DRAWS, check=False)
    with suppress(InputError):  # Priors can carry a Bayesian fit where no maximum exists.
        options.tell(f"Provisional, by maximum likelihood and unchecked. {describe(quick)}")


def parameters(job: Job, options: Options) -> str:
    each = []
    for row in job.fit(options).parameters.head(_PARAMETERS).itertuples():
        value = words.ranged(row.estimate, row.lower, row.upper)
        each.append(f"{words.named(row.group, '')} {row.parameter} {value}".strip())
    return f"{words.capital(job.analysis.replace('_', ' '))}: {words.joined(each)}."
