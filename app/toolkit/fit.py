"""`Fit`: what every fit can do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from pipefit.datasets.arguments import flag
from pipefit.datasets.intake.overlap import Rule
from pipefit.datasets.settings import validated
from pipefit.fitting.diagnostics.protocol import ResidualDiagnostics
from pipefit.fitting.inference import toolchain
from pipefit.fitting.options import Method, Options
from pipefit.fitting.process import one_blas_thread, own_warning_filters
from pipefit.fitting.results.borrowing import WIDENING
from pipefit.fitting.results.fit import FitRecord, group_name
from pipefit.fitting.storage import migrations
from pipefit.reports import distributions, fits, goodness, html, verdicts
from pipefit.reports.content import Chapter, Figure, Tables
from pipefit.toolkit import (
    calibration,
    changes,
    context,
    diagnosis,
    examining,
    plots,
    saved,
    saving,
)
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.calls import public_call
from pipefit.toolkit.copies import copied, copied_on_reading
from pipefit.toolkit.estimator import options_of
from pipefit.toolkit.parts import WithParts


@copied_on_reading("parameters", "priors", "checks", "draws", "versions")
@dataclass(frozen=True, eq=False, repr=False)
class Fit(WithParts):
    """Labelled draws, with all that is needed to repeat, check and reuse them.

    The `fit_*` functions, `run`, `load` and `Fit.from_arviz` make them. A fit never changes: every
    table that it returns is your own copy.

    Attributes:
        parameters: A row for each group's parameter, with its estimate, interval, unit and
            what informed it. `summary()` has more.
        checks: A row for each check, with its verdict and what to do.
        priors: Each prior that was used, with its interval and how far the records moved it.
        draws: A read-only xarray Dataset over (chain, draw, group).

    Examples:
        >>> import pipefit
        >>> fit = pipefit.fit_distribution([31, 44, 52, 58, 67, 73, 80, 95])
        >>> list(fit.parameters.parameter)
        ['scale', 'shape']
    """

    @property
    def verdict(self) -> str:
        """ "pass", "warn" or "fail", by the weight of its warnings, as in the report."""
        return verdicts.verdict(self._overview.checks)[0]

    def summary(self) -> pd.DataFrame:
        """Every fitted parameter, with its prior and what informed it.

        Returns:
            A row for each, with the paper's `symbol`, the `estimate`, its standard error `sd`, and
            `lower` and `upper`. `prior_lower` and `prior_upper` hold 90% of its prior, and
            `learned` is the share of that prior's variance which the records removed. `informed_by`
            is "records", "prior" or "fixed", and `leans_on` names other priors that weigh on it.
            Bayes adds `r_hat`, `ess_bulk` and `ess_tail`, and `both_methods` the other's estimates.

        Examples:
            >>> import pipefit
            >>> pipefit.fit_distribution([31, 44, 52, 58, 67, 73]).summary().informed_by.tolist()
            ['records', 'records']
        """
        return calibration.summary(self)

    def correlation(self, group: object = None) -> pd.DataFrame:
        """The correlations between the estimates, from their draws.

        Args:
            group: One of `groups`. By default all of them, with labels such as "a1[CI]".

        Returns:
            A square frame, without the parameters that are fixed.

        Examples:
            >>> import pipefit
            >>> list(pipefit.fit_distribution([31, 44, 52, 58, 67, 73]).correlation())
            ['scale', 'shape']
        """
        return calibration.correlation(self, group)

    @public_call()
    def profile(self, name: str, group: object = None) -> Answer:
        """A parameter's profile likelihood: what the records say of it with no prior of its own.

        Args:
            name: A parameter of `summary`.
            group: One of `groups`. By default, that of `plot`.

        Returns:
            profiles.csv: the `deviance` at each `value`, with the `estimate` and the confidence
            interval from `lower` to `upper`. An end that the records do not set is infinite, or
            zero for a positive parameter.

        Raises:
            InputError: If the parameter is unknown or fixed, or a loaded fit lacks its records.

        Examples:
            >>> import pipefit
            >>> fit = pipefit.fit_distribution([2, 4, 6, 8], family="normal")
            >>> round(float(fit.profile("mu").table.estimate[0]), 2)
            5.0
        """
        return calibration.profile(self, name, group)

    def as_priors(
        self, names: str | Sequence[str], group: object = None, widen: float = WIDENING
    ) -> dict[str, Any]:
        """Some of its parameters as another fit's `priors`, with their correlations.

        Args:
            names: Parameters of `summary`.
            group: The one to borrow from. By default, each group lends to the group of its name.
            widen: A factor on their standard deviations, since no two utilities are alike.

        Returns:
            A dict of plain values, which may be joined with other priors or kept as JSON.

        Examples:
            >>> import pipefit
            >>> theirs = pipefit.fit_distribution([31, 44, 52, 58, 67, 73, 80, 95])
            >>> ours = pipefit.fit_distribution([40, 61, 75], priors=theirs.as_priors("shape"))
        """
        return calibration.as_priors(self, names, group, widen)

    @public_call()
    def update(
        self, records: Any = None, *, overlap: Rule = "auto", check: bool | None = None, **more: Any
    ) -> Self:
        """A new fit of the same model, priors and options, to the old records and these.

        Args:
            records: A path, a frame or a `Source`, read as the old records were. It may be only
                the new rows, or a whole new export. A distribution also takes plain values.
            overlap: What to do with rows that repeat old ones. "auto" counts a record once where
                the tables show that it is the same, and says what it did. "add" takes every row as
                new, "skip" lets the old rows stand, and "replace" puts the new in their place.
            check: Whether to make the slow checks. By default, as the old fit did, except that
                maximum likelihood on an inventory leaves the tests of fit for `diagnose`.
            **more: For breaks, newer `pipes`, `weather`, `years`, `skip_years` or `length_km`. Or
                new records by their table: `sizes`, `survey`, `pits`, `fatigue` or `history`.

        Returns:
            A fit of the same class, whose `changes` has the estimates before and after.

        Raises:
            InputError: If the new records are unusable, or a loaded fit lacks the old ones.

        Examples:
            >>> import pipefit
            >>> fit = pipefit.fit_distribution([2, 4, 6, 8], family="normal").update([15])
            >>> fit.changes.loc[0, ["before", "after"]].astype(float).round(2).tolist()
            [5.0, 7.0]
        """
        from pipefit.toolkit import updating  # It calls each `fit_*`, and they import this.

        return cast(Self, updating.update(self, records, overlap, check, more))

    @property
    def changes(self) -> pd.DataFrame:
        """The estimates and intervals `before` and `after` any `update` that made this fit."""
        return changes.table(self._records.values())

    @public_call()
    def recovery(
        self,
        replicates: int = 20,
        *,
        truth: Mapping[str, float | Mapping[Any, float]] | None = None,
        method: Method = "ml",
        scheduler: str | None = None,
    ) -> Answer:
        """What records like these can tell: simulate some from known values, and fit them again.

        Args:
            replicates: How many sets of records, each on the same pipes, years or samples.
            truth: The values to simulate, by parameter: a number, or a dict of them by group. The
                others are draws of the fit, with the benefit of protection at its estimate.
            method: Of the refits, whatever the fit's own. "bayes" takes far longer.
            scheduler: The address of a Dask cluster to work on, in place of this computer's cores.

        Returns:
            recovery.csv: each parameter's `bias`, `coverage` and `width`. Where `informed_by` is
            "prior", such records cannot tell it, however good its coverage. `detected` is the
            share of replicates in which protection was credited as measured.

        Raises:
            InputError: If `truth` names no parameter or group, or a loaded fit lacks its records.

        Examples:
            >>> import pipefit
            >>> fit = pipefit.fit_distribution([31, 44, 52, 58, 67, 73, 80, 95])
            >>> fit.recovery(4, truth={"shape": 2}).table.truth.tolist()[1]
            2.0
        """
        from pipefit.toolkit import recovery  # As for `update`.

        asked = validated(recovery.Recovery, replicates=replicates, truth=truth, method=method)
        return recovery.of(self, asked, scheduler)

    @cached_property
    def model(self) -> Any:
        """The `pm.Model` that was fitted, with the records as its observed variables.

        PyMC's `sample_prior_predictive` works on it, and so does `sample_posterior_predictive`
        with the draws of `to_arviz()`.
        """
        with one_blas_thread(), toolchain.numba_only():
            return examining.with_records(self, "PyMC model").model()

    @own_warning_filters
    def simulate(self, seed: int = 0, *, prior: bool = False) -> pd.DataFrame:
        """Records like those that were fitted, from one draw of the parameters.

        Args:
            seed: The same seed gives the same records.
            prior: Take the draw from the priors, and not from the fit.

        Returns:
            A frame that the same `fit_*` call accepts. For breaks it is a log or yearly counts,
            on the same pipes and years, with new frailties and new weather.

        Examples:
            >>> import pipefit
            >>> pipefit.fit_distribution([31, 44, 52, 58, 67]).simulate().shape
            (5, 2)
        """
        rng = options_of("ml", self.interval, seed, Options.draws, False).rng("simulate")
        return self._simulated(rng, flag("prior", prior))

    @own_warning_filters
    def residuals(self, by: str | None = None, *, group: object = None) -> pd.DataFrame:
        """What was observed, what the fit expects, and the quantile residual between them.

        Args:
            by: "year", "age", "installed", "length", "group", or any covariate or column of the
                records. By default, each pipe, core, size or counted year has its own row.
            group: One of `groups`. By default, all of them together.

        Returns:
            `observed`, `expected` and `residual`, which is standard normal where the model is
            right. With `by`, each level or band also has its `value`, and the `lower` and
            `upper` limits between which chance would put `observed`.

        Raises:
            InputError: If `by` names nothing, or a loaded fit lacks the records for it.

        Examples:
            >>> import pipefit
            >>> fit = pipefit.fit_distribution([2, 4, 6, 8], family="normal")
            >>> fit.residuals().residual.round(2).tolist()
            [-1.34, -0.45, 0.45, 1.34]
        """
        own = None if group is None else self._group(group)
        examined = examining.with_values(self, "residuals")
        return copied(examined.residuals(own) if by is None else examined.grouped(by, own))

    @own_warning_filters
    def diagnose(self) -> Answer:
        """Test the fit against its records, and say what to change where it does not fit.

        A fit makes these tests itself, unless `check=False`, and they count in its `verdict`.

        Returns:
            An `Answer` with a row for each test, worst first: `group`, `check`, `against`,
            `statistic`, `p_value`, `verdict` and `advice`. Its `plot()` is one panel.

        Examples:
            >>> import pipefit
            >>> lives = [22, 31, 38, 44, 49, 52, 58, 61, 67, 73, 80, 95]
            >>> pipefit.fit_distribution(lives).diagnose().verdict
            'pass'
        """
        return diagnosis.of(self)

    @own_warning_filters
    def plot(
        self,
        group: object = None,
        ax: Any = None,
        *,
        kind: plots.Kind = "fit",
        by: str | None = None,
    ) -> Any:
        """Draw the fit, its residuals or its draws.

        Args:
            group: By default the first, or for residuals all the groups together.
            ax: Matplotlib axes. By default, new ones. A grid of plots takes their place.
            kind: "fit" is the fit over the records: yearly breaks, or a Kaplan-Meier or Turnbull
                curve. "residuals", "probability", "pit" and "rootogram" show how well it fits.
                "pairs", "prior" and "trace" are grids that show its draws.
            by: For "residuals", as in `residuals`.

        Returns:
            The axes, or the first of a grid.

        Examples:
            >>> import pipefit
            >>> pipefit.fit_distribution([31, 44, 52, 58, 67]).plot().get_ylabel()
            'Share at or below'
        """
        return plots.draw(self, kind, by, group, ax)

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
        from pipefit import own_model  # It reads a study, and studies import the toolkit.

        return Fit._of(own_model.from_arviz(data, study, analysis, keys))

    @own_warning_filters
    def save(self, path: str | Path) -> None:
        """Write netCDF, which `load` and ArviZ open. If that fails, an earlier file stays whole.

        Args:
            path: The file, in a folder that exists. If it already holds this fit, its other fits
                stay in it.

        Raises:
            InputError: If the file is one of the fit's inputs, or is some other kind of file.

        Examples:
            >>> fit.save("cores.nc")  # doctest: +SKIP
        """
        with one_blas_thread():
            saving.save(self._to_save, path, self._files, self._kinds)

    def __repr__(self) -> str:
        overview = self._overview
        lines = [fits.as_text(self, overview.checks), *overview._rows_set_aside]
        return "\n".join(lines + changes.as_lines(self))

    def _repr_html_(self) -> str:
        figure, overview = self._figure(self._group(None)), self._overview
        shown = html.of_fit(self, overview.checks, figure, overview._rows_set_aside)
        return shown + "".join(answer._repr_html_() for answer in changes.answers(self))

    def __getstate__(self) -> dict[str, Any]:
        """These are made again when they are wanted."""
        return {n: v for n, v in vars(self).items() if n not in ("model", "_examined", "_overview")}

    @property
    def _options(self) -> Options:
        return context.options(migrations.choices(self), self.interval)

    @cached_property
    def _overview(self) -> Answer:
        """What the fit itself adds to a report, in the form of an answer."""
        subject, accounts = self._subject or self.analysis, getattr(self._data, "accounts", [])
        overview = Answer(
            table=self.parameters,
            fit=self,
            _name=subject,
            _subject=subject,
            _checks=saved.input_checks(self._to_save, accounts, getattr(self._data, "unused", [])),
            _records=self._to_save,
            _accounts=accounts,
            _files=self._files,
        )
        return self._described(overview)

    def _described(self, overview: Answer) -> Answer:
        """The overview with this kind of fit's chapter, and any tables and checks of its own."""
        return replace(overview, _chapter=partial(_chapter, self._record))

    @cached_property
    def _examined(self) -> ResidualDiagnostics | None:
        """The fit beside its records. None if it was loaded without them."""
        return examining.by_its_job(self)

    def _simulated(self, rng: np.random.Generator, prior: bool) -> pd.DataFrame:
        return examining.with_records(self, "simulated records").simulate(rng, prior)

    def _figure(self, group: str) -> Figure:
        draw = distributions.curves if examining.keeps_values(self) else fits.figure
        return draw(self, group)

    def _group(self, group: object) -> str:
        return next(iter(self.groups), "all") if group is None else group_name(group, self.groups)


def _chapter(record: FitRecord, _: Tables) -> Chapter:
    return distributions.chapter(record, goodness.sections(record))
