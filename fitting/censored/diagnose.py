"""A fit of a distribution with its checks, its alternative models and its probability plot."""

from functools import partial

import pandas as pd

from pipefit.fitting.censored import plotting, simulate
from pipefit.fitting.censored.design import Design, Task
from pipefit.fitting.censored.diagnostics import SampleDiagnostics
from pipefit.fitting.censored.estimate import Groups, fit_groups, pymc_model
from pipefit.fitting.censored.fit import DistributionFit
from pipefit.fitting.inference.maximum import Problem
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.results import comparison
from pipefit.fitting.results.fingerprint import Basis, Records
from pipefit.fitting.results.fit import beside_other_method, with_checks

_COMPARED_GROUPS = 10


def job(task: Task) -> Job:
    return Job(
        task.analysis,
        task,
        partial(fit_and_check, task),
        partial(pymc_model, task),
        lambda options: simulate.from_priors(Groups.of(task).design, options),
        examine=partial(SampleDiagnostics, task),
        basis=partial(_basis, task),
    )


def _basis(task: Task) -> Basis:
    model = {"family": task.family.name, "covariates": list(task.sample.x), "pool": task.pool}
    model |= {"priors": dict(task.priors), "detection": None}
    return Basis(model, {"sample": Records("values", task.sample.frame())})


def fit_and_check(task: Task, options: Options) -> DistributionFit:
    fit, analysis = fit_groups(task, options), task.analysis
    diagnostics, compared = SampleDiagnostics(task, fit, options), []
    findings, tables = diagnostics.tests() if options.check else ([], {})
    for design in (
        diagnostics.blocks[:_COMPARED_GROUPS] if options.check and options.compare else ()
    ):
        chosen, alternatives = design.model.problem, _alternatives(design)
        table, check = comparison.compare(analysis, design.label, chosen, alternatives, options)
        compared.append(table)
        findings.append(check)
    points = [plotting.positions(fit, g, options.rng("plot", analysis, g)) for g in fit.groups]
    tables["probability_plot"] = pd.concat(points, ignore_index=True)
    if compared:
        tables["comparison"] = pd.concat(compared, ignore_index=True)
    fit = with_checks(fit, findings, **tables).with_details(is_diagnosed=options.check)
    return beside_other_method(fit, partial(fit_groups, task), options)


def _alternatives(design: Design) -> dict[str, Problem]:
    """The other families, and each covariate out."""
    problem = design.model.problem
    alternatives = {
        family.name: design.under(family).model.problem for family in design.other_families
    }
    if any(design.priors[name].fixed for name in design.task.priors):
        alternatives["with nothing fixed"] = design.unfixed().model.problem
    places = enumerate(design.scaling.names, problem.regression.coefficients.start)
    return alternatives | {f"without {name}": problem.holding(i, 0.0) for i, name in places}
