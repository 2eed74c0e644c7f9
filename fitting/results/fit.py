"""`Fit`: the one result of every estimator."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipefit.datasets.errors import InputError, suggest
from pipefit.fitting.inference import compat
from pipefit.fitting.options import Options
from pipefit.fitting.results import checks as checking
from pipefit.fitting.results import prior_sensitivity
from pipefit.fitting.storage import files
from pipefit.fitting.summary import bounds

LOG_PRIOR = "log_prior"
PRIOR_COLUMNS = ["group", "parameter", "prior_lower", "prior_upper", "learned", "shift"]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Labelled draws, with all that is needed to repeat, check and reuse them.

    `run`, `fit_distribution`, `load` and `Fit.from_arviz` make them.

    Attributes:
        parameters: A row for each group's parameter, with its estimate, range and unit.
        checks: A row for each check, with its verdict and what to do.
        priors: Under Bayes, each prior's range and how far the records moved it.
        draws: A read-only xarray Dataset over (chain, draw, group).

    Examples:
        >>> import pipefit
        >>> fit = pipefit.fit_distribution([31, 44, 52, 58, 67, 73, 80, 95])
        >>> list(fit.parameters.parameter)
        ['scale', 'shape']
    """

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
    for_arviz: Callable[[], Mapping[str, xr.Dataset]] = dict
    """Makes ArviZ's groups other than the posterior. Most fits never need them."""

    def __post_init__(self) -> None:
        for variable in [*self.draws.variables.values(), *self.latent.variables.values()]:
            variable.values.flags.writeable = False

    @property
    def groups(self) -> list[str]:
        """The groups' names. A fit with no groups has the one, `all`."""
        return [str(group) for group in self.draws.variables["group"].to_numpy()]

    @property
    def size(self) -> int:
        """The number of draws."""
        return self.draws.sizes["chain"] * self.draws.sizes["draw"]

    @property
    def baseline(self) -> dict[str, float]:
        """The value of each covariate at which `scale`, `mu` or `n0` is quoted."""
        names = self.settings.get("model", self.settings).get("covariates", [])
        return dict(zip(names, self.settings.get("baseline", []), strict=True))

    def values(self, group: object) -> dict[str, np.ndarray]:
        """One group's draws.

        Args:
            group: One of `groups`, or the label that it was made from, such as the number 150.

        Returns:
            The draws of each parameter that the group has, with the chains end to end.

        Examples:
            >>> import pipefit
            >>> pipefit.fit_distribution([31, 44, 52, 58, 67]).values("all")["shape"].shape
            (4000,)
        """
        i = self.groups.index(_group_name(group, self.groups))
        flat = {str(name): v.to_numpy()[..., i].ravel() for name, v in self.draws.data_vars.items()}
        return {name: draws for name, draws in flat.items() if not np.isnan(draws[0])}

    def estimates(self, group: object) -> dict[str, float]:
        """One group's estimates: the maximum of the likelihood, or the posterior median.

        Args:
            group: As for `values`.

        Returns:
            A number for each parameter. `baseline` says at which covariates.

        Examples:
            >>> import pipefit
            >>> fit = pipefit.fit_distribution([2, 4, 6, 8], family="normal")
            >>> round(fit.estimates("all")["mu"], 3)
            5.0
        """
        rows = self.parameters[self.parameters.group == _group_name(group, self.groups)]
        pairs = zip(rows.parameter, rows.estimate, strict=True)
        return {name: estimate for name, estimate in pairs if not np.isnan(estimate)}

    def cdf(self, values: Any, covariates: Any = None) -> pd.DataFrame:
        """The share of a fitted distribution at or below each value, such as failed by an age.

        Args:
            values: A number, or several.
            covariates: A dict or DataFrame with a value, or a column, for each covariate. A
                column `group` gives each row its own group. By default, each group's average.

        Returns:
            A row for each group, row of covariates and `value`, with `estimate`, `lower` and
            `upper`. `extrapolated` is true beyond the records, where only the family speaks.

        Examples:
            >>> import pipefit
            >>> fit = pipefit.fit_distribution([2, 4, 6, 8], family="normal")
            >>> fit.cdf(5).estimate.round(3).tolist()
            [0.5]
        """
        from pipefit.fitting.censored import predict

        return predict.cdf(self, values, covariates)

    def quantile(self, shares: Any, covariates: Any = None) -> pd.DataFrame:
        """The value below which each share of a fitted distribution lies, such as a median life.

        Args:
            shares: A number between 0 and 1, or several.
            covariates: As for `cdf`.

        Returns:
            As for `cdf`, with `share` in place of `value`.

        Examples:
            >>> import pipefit
            >>> fit = pipefit.fit_distribution([2, 4, 6, 8], family="normal")
            >>> fit.quantile(0.5).estimate.round(3).tolist()
            [5.0]
        """
        from pipefit.fitting.censored import predict

        return predict.quantile(self, shares, covariates)

    def plot(self, group: object = None, ax: Any = None) -> Any:
        """Draw a fitted distribution over the records' Kaplan-Meier or Turnbull curve.

        Args:
            group: By default, the first.
            ax: Matplotlib axes. By default, new ones.

        Returns:
            The axes.

        Examples:
            >>> import pipefit
            >>> pipefit.fit_distribution([31, 44, 52, 58, 67]).plot().get_ylabel()
            'Share at or below'
        """
        from pipefit.reports import distributions

        chosen = self.groups[0] if group is None else _group_name(group, self.groups)
        return distributions.plot(self, chosen, ax)

    def to_arviz(self) -> Any:
        """The fit as the installed ArviZ takes it.

        Returns:
            An `InferenceData` or a `DataTree`, with posterior, log_likelihood, observed_data,
            posterior_predictive, prior and, under Bayes, sample_stats.

        Examples:
            >>> import pipefit
            >>> data = pipefit.fit_distribution([31, 44, 52, 58, 67]).to_arviz()
            >>> data.log_likelihood["value"].shape
            (1, 4000, 5)
        """
        return compat.container({name: g.copy(deep=True) for name, g in self._arviz_groups.items()})

    @classmethod
    def from_arviz(
        cls, data: Any, study: Any = None, analysis: str = "breaks", **keys: Any
    ) -> "Fit":
        """A fit from draws of `pipefit.model`, or of your own variant of it.

        Args:
            data: What `pm.sample` returned. It must keep the model's named variables.
            study: The study that was given to `pipefit.model`.
            analysis: Its analysis.
            **keys: Its further keys.

        Returns:
            A checked `Fit`, to pass as `fit` in its section of a study.

        Examples:
            >>> with pipefit.model("study.toml"):  # doctest: +SKIP
            ...     data = pm.sample(nuts_sampler="nutpie")
            >>> fit = Fit.from_arviz(data, "study.toml", "breaks")  # doctest: +SKIP
            >>> results = pipefit.run("study.toml", breaks={"fit": fit})  # doctest: +SKIP
        """
        from pipefit import opening

        return opening.from_arviz(data, study, analysis, keys)

    def save(self, path: str | Path) -> None:
        """Write netCDF, which `load` and ArviZ open. If that fails, an earlier file stays whole.

        Args:
            path: The file, in a folder that exists.

        Examples:
            >>> fit.save("cores.nc")  # doctest: +SKIP
        """
        if (
            not isinstance(path, str | PathLike)
            or not Path(path).parent.is_dir()
            or Path(path).is_dir()
        ):
            raise InputError(
                f"A fit cannot be saved as {path}. Name a file in a folder that exists."
            )
        save([self], Path(path))

    @cached_property
    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        more = dict(self.for_arviz())
        if "prior" in more:
            more["prior"] = files.without_gaps(more["prior"])
        return {"posterior": files.without_gaps(self.draws), **more}

    def __repr__(self) -> str:
        doubts = self.checks[self.checks.verdict != "pass"].drop_duplicates(["group", "message"])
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


def _group_name(group: object, groups: list[str]) -> str:
    if str(group) not in groups:
        raise InputError(f"The fit has no group '{group}'. {suggest(str(group), groups)}")
    return str(group)


def save(fits: Iterable[Fit], path: Path) -> None:
    files.write(({**vars(fit), "arviz": fit._arviz_groups} for fit in fits), path)


def load(path: str | Path) -> dict[str, Fit]:
    """Open a saved file, of this version of pipefit or any earlier one.

    Args:
        path: A `fit.nc` from a run, or a file from `Fit.save`.

    Returns:
        Its fits, by analysis.

    Raises:
        InputError: If the file is missing, damaged or from a later version.

    Examples:
        >>> load("results/fit.nc")["degradation"].quantile(0.5)  # doctest: +SKIP
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"`load` takes the path of a saved fit, not a {type(path).__name__}.")
    return {fields["analysis"]: Fit(**fields) for fields in files.read(Path(path))}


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


def given(values: Mapping[str, float]) -> GroupFit:
    return GroupFit({name: np.full((1, 1), float(value)) for name, value in values.items()})


def as_dataset(groups: Mapping[str, GroupFit]) -> xr.Dataset:
    names = list(dict.fromkeys(name for part in groups.values() for name in part.draws))
    shape = max(draws.shape for part in groups.values() for draws in part.draws.values())
    variables = {}
    for name in names:
        by_group = [
            np.broadcast_to(part.draws.get(name, np.nan), shape) for part in groups.values()
        ]
        variables[name] = ("chain", "draw", "group"), np.stack(by_group, -1)
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1]), "group": list(groups)}
    return xr.Dataset(variables, coords)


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
    labelled = as_dataset(groups)
    rows = []
    for group, part in groups.items():
        for name in (name for name in units if name in part.draws):
            draws = part.draws[name].ravel()
            lower, upper = part.limits.get(name) or bounds(draws, options.interval)
            estimate = part.point[name] if name in part.point else np.median(draws)
            # A maximum on an edge, or of very few values, may lie beyond the draws' range.
            lower, upper = min(lower, estimate), max(upper, estimate)
            rows.append((analysis, group, name, float(estimate), lower, upper, units[name]))
    columns = ["analysis", "group", "parameter", "estimate", "lower", "upper", "unit"]
    moved = [(group, *row) for group, part in groups.items() for row in part.priors]
    priors = pd.DataFrame(moved, columns=PRIOR_COLUMNS)
    return Fit(
        analysis=analysis,
        method="given" if labelled.sizes["draw"] == 1 else options.method,
        interval=options.interval,
        seed=options.seed,
        draws=labelled,
        parameters=pd.DataFrame(rows, columns=columns),
        priors=priors,
        checks=checking.table([*checks, *prior_sensitivity.of_parameters(analysis, priors)]),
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
    return with_parameter(
        fit, name, unit, draws, formula(fit.estimates("all")) if fit.method == "ml" else None
    )


def with_parameter(
    fit: Fit, name: str, unit: str, draws: np.ndarray, estimate: float | None = None
) -> Fit:
    """`draws` are (chain, draw, group or 1)."""
    draws, rows = np.broadcast_to(draws, (*draws.shape[:2], len(fit.groups))).copy(), []
    for group, group_draws in zip(fit.groups, draws.reshape(-1, len(fit.groups)).T, strict=True):
        middle = float(np.median(group_draws) if estimate is None else estimate)
        rows.append([fit.analysis, group, name, middle, *bounds(group_draws, fit.interval), unit])
    table = pd.concat(
        [fit.parameters, pd.DataFrame(rows, columns=fit.parameters.columns)], ignore_index=True
    )
    variables = fit.draws.assign({name: (("chain", "draw", "group"), draws)})
    return replace(fit, draws=variables, parameters=table)
