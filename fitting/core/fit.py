"""`Fit`: the one result of every estimator."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipefit.datasets.errors import InputError
from pipefit.fitting.core import checks as checking
from pipefit.fitting.core import influence, storage
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.problem import Estimate
from pipefit.fitting.core.summary import bounds

LOG_PRIOR = "log_prior"
PRIOR_COLUMNS = ["group", "parameter", "prior_lower", "prior_upper", "learned", "shift"]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Labelled draws, with all that is needed to repeat, check and reuse them."""

    analysis: str
    method: str
    """`bayes`, `ml`, or `given` for stated values, which are a single draw."""
    interval: float
    seed: int
    draws: xr.Dataset
    """A variable for each parameter over (chain, draw, group); NaN where a group lacks it."""
    parameters: pd.DataFrame
    priors: pd.DataFrame
    checks: pd.DataFrame
    data: Mapping[str, pd.DataFrame]
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    latent: xr.Dataset = field(default_factory=xr.Dataset)
    """The same draws of whatever forecasts need that is no parameter of a group."""

    def __post_init__(self) -> None:
        for variable in [*self.draws.data_vars.values(), *self.latent.data_vars.values()]:
            variable.values.flags.writeable = False

    @property
    def groups(self) -> list[str]:
        return [str(group) for group in self.draws["group"].to_numpy()]

    @property
    def size(self) -> int:
        return self.draws.sizes["chain"] * self.draws.sizes["draw"]

    def values(self, group: str) -> dict[str, np.ndarray]:
        """One group's draws of each parameter that it has, with the chains end to end."""
        i = self.groups.index(group)
        flat = {str(name): v.to_numpy()[..., i].ravel() for name, v in self.draws.data_vars.items()}
        return {name: draws for name, draws in flat.items() if not np.isnan(draws[0])}

    def estimates(self, group: str) -> dict[str, float]:
        rows = self.parameters[self.parameters.group == group].dropna(subset="estimate")
        return dict(zip(rows.parameter, rows.estimate, strict=True))

    def save(self, path: str | Path) -> None:
        """Write netCDF. If writing fails, a file already at `path` stays whole."""
        save([self], Path(path))

    def __repr__(self) -> str:
        doubts = self.checks[self.checks.verdict != "pass"]
        lines = [self._heading, self.parameters.drop(columns="analysis").to_string(index=False)]
        return "\n".join(
            lines + [f"{c.verdict}, {c.group}: {c.message}" for c in doubts.itertuples()]
        )

    def _repr_html_(self) -> str:
        doubts = self.checks.loc[self.checks.verdict != "pass", ["group", "verdict", "message"]]
        with pd.option_context("display.max_colwidth", None):
            tables = [
                frame.to_html(index=False, float_format="{:.3g}".format)
                for frame in (self.parameters.drop(columns="analysis"), doubts)
                if len(frame)
            ]
        return pd.DataFrame(columns=[self._heading]).to_html(index=False) + "".join(tables)

    @property
    def _heading(self) -> str:
        kind = {"bayes": "credible", "ml": "confidence"}.get(self.method, "no")
        ranges = f"{self.interval:.0%} {kind}" if kind != "no" else kind
        return f"Fit of {self.analysis} ({self.method}), with {ranges} intervals"


def save(fits: Iterable[Fit], path: Path) -> None:
    storage.write(map(vars, fits), path)


def load(path: str | Path) -> dict[str, Fit]:
    """The fits in a file, by analysis."""
    return {fields["analysis"]: Fit(**fields) for fields in storage.read(Path(path))}


@dataclass(frozen=True)
class GroupFit:
    """One group's part of a fit, in the parameters that users know."""

    draws: dict[str, np.ndarray]
    """(chain, draw) for each parameter."""
    point: dict[str, float] = field(default_factory=dict)
    """Estimates. The median of the draws serves for any other."""
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Intervals. The draws give any other."""
    priors: list[tuple] = field(default_factory=list)
    """Rows of the priors table, less their group."""


def group_fit(
    estimate: Estimate, describe: Callable[[np.ndarray], dict[str, np.ndarray]], options: Options
) -> GroupFit:
    """`describe` turns coordinates, with any leading axes, into the users' parameters."""
    draws = describe(estimate.draws)
    if options.method == "bayes":
        return GroupFit(draws | {LOG_PRIOR: influence.prior_density(estimate)})
    assert estimate.extremes is not None
    point, limits = {}, {}
    for name, reached in describe(estimate.extremes).items():
        ends = np.r_[bounds(draws[name].ravel(), options.interval), reached]
        point[name], limits[name] = float(reached[0]), (ends.min(), ends.max())
    return GroupFit(draws, point, limits)


def given(values: Mapping[str, float]) -> GroupFit:
    return GroupFit({name: np.full((1, 1), float(value)) for name, value in values.items()})


def assemble(
    analysis: str,
    groups: Mapping[str, GroupFit],
    units: Mapping[str, str],
    options: Options,
    data: Mapping[str, pd.DataFrame],
    settings: Mapping[str, Any],
    checks: Iterable[checking.Check] = (),
) -> Fit:
    """Parameters without an entry in `units` are kept as draws and left out of the table."""
    names = list(dict.fromkeys(name for part in groups.values() for name in part.draws))
    shape = max(draws.shape for part in groups.values() for draws in part.draws.values())
    variables = {
        name: (
            ("chain", "draw", "group"),
            np.stack(
                [np.broadcast_to(g.draws.get(name, np.nan), shape) for g in groups.values()], -1
            ),
        )
        for name in names
    }
    coords = {"chain": range(shape[0]), "draw": range(shape[1]), "group": list(groups)}
    rows = []
    for group, part in groups.items():
        for name in (name for name in units if name in part.draws):
            draws = part.draws[name].ravel()
            lower, upper = part.limits.get(name) or bounds(draws, options.interval)
            estimate = part.point.get(name, np.median(draws))
            rows.append((analysis, group, name, float(estimate), lower, upper, units[name]))
    columns = ["analysis", "group", "parameter", "estimate", "lower", "upper", "unit"]
    moved = [(group, *row) for group, part in groups.items() for row in part.priors]
    priors = pd.DataFrame(moved, columns=PRIOR_COLUMNS)
    return Fit(
        analysis=analysis,
        method="given" if shape == (1, 1) else options.method,
        interval=options.interval,
        seed=options.seed,
        draws=xr.Dataset(variables, coords),
        parameters=pd.DataFrame(rows, columns=columns),
        priors=priors,
        checks=checking.table([*checks, *influence.of_parameters(analysis, priors)]),
        data=dict(data),
        settings=dict(settings),
        versions=dict(library_versions()),
    )


def with_checks(fit: Fit, more: Iterable[checking.Check], **tables: pd.DataFrame) -> Fit:
    """Checks and their tables are kept in the fit, so that a saved one keeps its doubts."""
    checks = checking.table([*checking.from_table(fit.checks), *more])
    return replace(fit, checks=checks, data={**fit.data, **tables})


def beside_other_method(fit: Fit, refit: Callable[[Options], Fit], options: Options) -> Fit:
    """On request, add both methods' parameters, and a warning where they disagree."""
    if not options.both_methods:
        return fit
    try:
        other = refit(options.other_method())
    except InputError as error:
        failed = checking.Check(fit.analysis, "all", "both_methods", "warn", str(error))
        return with_checks(fit, [failed])
    keys, numbers = ["analysis", "group", "parameter"], ["estimate", "lower", "upper"]
    bayes, ml = (f.parameters[keys + numbers] for f in sorted([fit, other], key=lambda f: f.method))
    both = bayes.merge(ml, on=keys, suffixes=("_bayes", "_ml"))
    apart = both[(both.estimate_bayes < both.lower_ml) | (both.estimate_bayes > both.upper_ml)]
    checks = []
    for group in both.group.unique():
        names = ", ".join(apart.parameter[apart.group == group])
        message = (
            f"Bayes and maximum likelihood disagree on {names}, so the priors matter there."
            if names
            else "Bayes and maximum likelihood agree."
        )
        verdict: checking.Verdict = "warn" if names else "pass"
        checks.append(checking.Check(fit.analysis, group, "both_methods", verdict, message))
    return with_checks(fit, checks, both_methods=both)


@cache
def library_versions() -> dict[str, str]:
    names = ("pipefit", "numpy", "scipy", "pandas", "pymc", "nutpie", "arviz")
    return {name: version(name) for name in names}


def with_derived(fit: Fit, name: str, unit: str, formula: Callable[[dict], Any]) -> Fit:
    """An ungrouped fit with one more parameter, which is a function of the others."""
    draws = formula({key: variable.to_numpy() for key, variable in fit.draws.data_vars.items()})
    estimate = formula(fit.estimates("all")) if fit.method == "ml" else np.median(draws)
    row = [fit.analysis, "all", name, float(estimate), *bounds(draws.ravel(), fit.interval), unit]
    rows = [fit.parameters, pd.DataFrame([row], columns=fit.parameters.columns)]
    variables = fit.draws.assign({name: (("chain", "draw", "group"), draws)})
    return replace(fit, draws=variables, parameters=pd.concat(rows, ignore_index=True))
