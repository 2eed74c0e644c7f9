"""A fit of a distribution together with its checks, its rivals and its probability plot."""

import pandas as pd

from pipefit.fitting.censored import goodness, plotting
from pipefit.fitting.censored.estimate import Task, fit_groups
from pipefit.fitting.censored.problem import Design, Scale, design
from pipefit.fitting.core import checks, comparison
from pipefit.fitting.core.fit import Fit, beside_other_method, with_checks
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.problem import Problem
from pipefit.models.distributions import FAMILIES

_COMPARED_GROUPS = 10


def fit_and_check(task: Task, options: Options) -> Fit:
    fitted = fit_groups(task, options)
    fit, analysis = fitted.fit, task.analysis
    sound = [(d, e) for d, e in fitted.blocks if not set(d.sample.groups) <= fitted.thin]
    sound.sort(key=lambda block: -block[0].sample.weight.sum())
    found, tests, compared = [], [], []
    for i, (d, estimate) in enumerate(
        options.track(f"Checking {analysis.replace('_', ' ')}", sound)
    ):
        name = d.sample.groups[0] if len(d.sample.groups) == 1 else "all"
        tests += goodness.tests(d, name, options.rng("goodness", analysis, name), len(sound))
        if options.compare and i < _COMPARED_GROUPS:
            table, check = comparison.compare(analysis, name, estimate, _rivals(d), options)
            compared.append(table)
            found.append(check)
    points = [plotting.positions(fit, g, options.rng("plot", analysis, g)) for g in fit.groups]
    tables = {"probability_plot": pd.concat(points, ignore_index=True)}
    if compared:
        tables["comparison"] = pd.concat(compared, ignore_index=True)
    fit = with_checks(fit, [*checks.judge(analysis, tests), *found], **tables)
    return beside_other_method(fit, lambda other: fit_groups(task, other).fit, options)


def _rivals(d: Design) -> dict[str, Problem]:
    """The other family on the same scale, a lognormal if possible, and each covariate out."""
    own = d.scale.family
    positive = (d.sample.upper > 0).all() and not (d.sample.lower[d.sample.bounded] <= 0).any()
    rivals = {}
    for family in FAMILIES.values():
        if family != own and (
            family.logged == own.logged or (family.name == "lognormal" and positive)
        ):
            rivals[family.name] = design(
                d.sample, Scale.of(family, d.sample), d.scaling, {}
            ).problem
    return rivals | {f"without {n}": d.problem.without([n]) for n in d.scaling.names}
