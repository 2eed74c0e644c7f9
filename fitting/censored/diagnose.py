"""A fit of a distribution together with its checks, its rivals and its probability plot."""

from functools import partial

import pandas as pd

from pipefit.fitting.censored import goodness, plotting, simulate
from pipefit.fitting.censored.design import Design, Task
from pipefit.fitting.censored.estimate import Groups, fit_groups, pymc_model
from pipefit.fitting.censored.fit import DistributionFit
from pipefit.fitting.inference.maximum import Problem
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.results import checks, comparison
from pipefit.fitting.results.fit import beside_other_method, with_checks
from pipefit.models.distributions import EXPONENTIAL, FAMILIES, LOGNORMAL

_COMPARED_GROUPS = 10


def job(task: Task) -> Job:
    return Job(
        task.analysis,
        task,
        partial(fit_and_check, task),
        lambda _: pymc_model(task),
        lambda options: simulate.from_priors(Groups.of(task).design, options),
    )


def fit_and_check(task: Task, options: Options) -> DistributionFit:
    groups, analysis = Groups.of(task), task.analysis
    fit = fit_groups(task, options, groups)
    blocks = groups.blocks([g for g in groups.sound if g in fit.groups]) if options.check else []
    blocks.sort(key=lambda design: -design.sample.weight.sum())
    findings, tests, compared = [], [], []
    for i, design in enumerate(options.track(f"Checking {analysis.replace('_', ' ')}", blocks)):
        name = design.sample.groups[0] if len(design.sample.groups) == 1 else "all"
        tests += goodness.tests(design, name, options.rng("goodness", analysis, name), len(blocks))
        if options.compare and i < _COMPARED_GROUPS:
            chosen, rivals = design.model.problem, _rivals(design)
            table, check = comparison.compare(analysis, name, chosen, rivals, options)
            compared.append(table)
            findings.append(check)
    points = [plotting.positions(fit, g, options.rng("plot", analysis, g)) for g in fit.groups]
    tables = {"probability_plot": pd.concat(points, ignore_index=True)}
    if compared:
        tables["comparison"] = pd.concat(compared, ignore_index=True)
    fit = with_checks(fit, [*checks.judge(analysis, tests), *findings], **tables)
    return beside_other_method(fit, partial(fit_groups, task), options)


def _rivals(design: Design) -> dict[str, Problem]:
    """The other families on the same scale, a lognormal if possible, and each covariate out."""
    fitted_family, sample, problem = design.family, design.sample, design.model.problem
    positive = (sample.upper > 0).all() and not (sample.lower[sample.bounded] <= 0).any()
    rivals = {}
    for family in FAMILIES.values():
        comparable = family.logged == fitted_family.logged or (family is LOGNORMAL and positive)
        if comparable and family not in (fitted_family, EXPONENTIAL):
            rivals[family.name] = design.under(family).model.problem
    if any(design.priors[name].fixed for name in design.task.priors):
        rivals["with nothing fixed"] = design.unfixed().model.problem
    places = enumerate(design.scaling.names, problem.regression.slopes.start)
    return rivals | {f"without {name}": problem.holding(i, 0.0) for i, name in places}
