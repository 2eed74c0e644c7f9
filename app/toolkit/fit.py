"""`Fit`: what every fit can do."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from pipefit import own_model, waiting
from pipefit.analyses.outcome import Outcome, Together, weighed_checks
from pipefit.analyses.reuse import Fitter
from pipefit.datasets.arguments import flag
from pipefit.datasets.errors import InputError
from pipefit.datasets.settings import paths_in
from pipefit.fitting.censored import families
from pipefit.fitting.censored.design import Task
from pipefit.fitting.censored.diagnose import job as job_of
from pipefit.fitting.censored.examined import ExaminedSample
from pipefit.fitting.censored.fit import DistributionDetails
from pipefit.fitting.diagnostics.examined import Examined
from pipefit.fitting.inference import compat, toolchain
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.process import one_blas_thread, own_warning_filters
from pipefit.fitting.results.fit import FitRecord, group_name, of_nothing
from pipefit.fitting.storage import keys, migrations
from pipefit.reports import distributions, figures, fits, goodness, html, text, verdicts
from pipefit.reports.content import Chapter, Figure
from pipefit.toolkit import plots, saving
from pipefit.toolkit.copies import copied, copied_on_reading
from pipefit.toolkit.estimator import options_of
from pipefit.toolkit.predictions import Predictions

if TYPE_CHECKING:
    from pipefit.toolkit.answer import Answer


@copied_on_reading("parameters", "priors", "checks", "draws", "versions")
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Predictions):
    """Labelled draws, with all that is needed to repeat, check and reuse them.

    The `fit_*` functions, `run`, `load` and `Fit.from_arviz` make them. A fit never changes: every
    table that it returns is your own copy.

    Attributes:
        parameters: A row for each group's parameter, with its estimate, range and unit.
        checks: A row for each check, with its verdict and what to do.
        priors: Each prior that was used, with its range and how far the records moved it.
        draws: A read-only xarray Dataset over (chain, draw, group).

    Examples:
        >>> import pipefit
        >>> fit = pipefit.fit_distribution([31, 44, 52, 58, 67, 73, 80, 95])
        >>> list(fit.parameters.parameter)
        ['scale', 'shape']
    """

    _kinds: ClassVar[dict[str, type["Fit"]]] = {}
    _family: Mapping[str, FitRecord] = field(default_factory=dict)
    """It and the fits that serve the same answers, by analysis."""
    _fitter: Fitter | None = None
    _inputs: Any = None
    """The records as they were read. A loaded fit has none."""
    _files: Sequence[Path] = ()
    """Those that the records were read from."""

    def __init_subclass__(cls, analyses: Sequence[str] = ()) -> None:
        cls._kinds.update(dict.fromkeys(analyses, cls))

    @staticmethod
    def _of(record: FitRecord, others: Iterable[FitRecord] = ()) -> "Fit":
        """As its own class, with any `others` of that class beside it."""
        kind = Fit._kinds.get(record.analysis, Fit)
        kin = (other for other in others if Fit._kinds.get(other.analysis) is kind)
        return kind._holding(record, _family={f.analysis: f for f in (*kin, record)})

    @classmethod
    def _holding(cls, record: FitRecord, **more: Any) -> Self:
        return cls(**{each.name: getattr(record, each.name) for each in fields(FitRecord)} | more)

    @classmethod
    def _made(cls, jobs: Sequence[Job], inputs: Any, fitter: Fitter) -> Self:
        """Its draws are the first job's, and its tables have the rows of all."""
        choices = fitter.options.choices
        records = [
            inputs.saved_with(fitter.make(job)).with_details(choices=choices) for job in jobs
        ]
        stacked = {
            name: pd.concat([getattr(record, name) for record in records], ignore_index=True)
            for name in ("parameters", "priors", "checks")
            if len(records) > 1
        }
        family = {record.analysis: record for record in records}
        lead = records[0] if records else of_nothing("durability", fitter.options)
        read = [path.absolute() for path in paths_in(getattr(inputs, "keys", inputs.section))]
        return cls._holding(
            lead, **stacked, _family=family, _fitter=fitter, _inputs=inputs, _files=read
        )

    @property
    def parts(self) -> dict[str, "Fit"]:
        """Each of the fits that it holds, such as "holidays" and "holiday_rate", by analysis."""
        if len(self._family) == 1:
            return {self.analysis: self}
        more = {name: getattr(self, name) for name in ("_family", "_fitter", "_inputs", "_files")}
        return {name: self._holding(record, **more) for name, record in self._family.items()}

    def records(self) -> Mapping[str, FitRecord]:
        names = [each.name for each in fields(FitRecord)]
        return {
            analysis: FitRecord(**{name: copied(vars(fit)[name]) for name in names})
            for analysis, fit in self._records.items()
        }

    @property
    def _records(self) -> Mapping[str, FitRecord]:
        is_whole = self.parameters.analysis.nunique() > 1
        return self._family if is_whole else super()._records

    @property
    def verdict(self) -> str:
        """ "pass", "warn" or "fail", by the weight of its doubts, as in the report."""
        return verdicts.verdict(self._weighed_checks)[0]

    @cached_property
    def _work(self) -> Fitter:
        choices = vars(self.details.choices or migrations.choices(self))
        return self._fitter or Fitter(Options(interval=self.interval, **choices, **waiting.hooks()))

    @cached_property
    def _outcome(self) -> Outcome:
        chapter = partial(_chapter, record := self._family[self.analysis])
        return Outcome(name=self.analysis, subject=self.analysis, fits=[record], chapter=chapter)

    @property
    def _to_save(self) -> Sequence[FitRecord]:
        """The outcome's fits also hold the doubts about their records."""
        return self._outcome.fits

    @property
    def _implied(self) -> list[Outcome]:
        """What a report of this fit alone also needs."""
        return []

    @property
    def _weighed_checks(self) -> pd.DataFrame:
        return weighed_checks([self._outcome])

    @property
    def _rows_set_aside(self) -> list[str]:
        return text.of_rows_set_aside(self._outcome.accounts)

    def _figure(self, group: str) -> Figure:
        is_distribution = isinstance(self.details, DistributionDetails) and len(self.details.sample)
        return distributions.curves(self, group) if is_distribution else fits.figure(self, group)

    @property
    def log_likelihood(self) -> float | None:
        """At the estimates. None for stated values, and for a fit saved before pipefit 0.3."""
        return self.details.log_likelihood

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, under maximum likelihood. None otherwise."""
        return self.details.aic

    @property
    def data(self) -> Mapping[str, pd.DataFrame]:
        """The tables that are saved with the fit."""
        return copied(keys.data(self.details))

    @property
    def settings(self) -> Mapping[str, Any]:
        """The choices that are saved with the fit."""
        return copied(keys.settings(self.details))

    @property
    def latent(self) -> xr.Dataset:
        """Draws of whatever forecasts need that is no parameter of a group."""
        return keys.latent(self.details)

    @cached_property
    def model(self) -> Any:
        """The `pm.Model` that was fitted, with the records as its observed variables.

        PyMC's `sample_prior_predictive` works on it, and so does `sample_posterior_predictive`
        with the draws of `to_arviz()`.
        """
        with one_blas_thread(), toolchain.numba_only():
            return self._with_records("PyMC model").model()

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
        examined = self._examined
        return copied(examined.residuals(own) if by is None else examined.grouped(by, own))

    @own_warning_filters
    def diagnose(self) -> "Answer":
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
        from pipefit.toolkit import diagnosis  # An answer holds its fit.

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
        plots.refuse_unknown(kind, by)
        if kind == "fit":
            return figures.on_axes(self._figure(self._group(group)), ax)
        if kind in plots.OF_DRAWS:
            return plots.of_draws(self._family[self.analysis], kind, self._group(group), ax)
        own = None if group is None else self._group(group)
        return figures.on_axes(self._plotted(kind, by, own), ax)

    def _plotted(self, kind: str, by: str | None = None, group: str | None = None) -> Figure:
        return plots.of_residuals(self, lambda: self._examined, kind, by, group)

    def _simulated(self, rng: np.random.Generator, prior: bool) -> pd.DataFrame:
        return self._with_records("simulated records").simulate(rng, prior)

    def _jobs(self) -> list[Job]:
        return [job_of(self._inputs)] if isinstance(self._inputs, Task) else []

    def _examine(self) -> Examined | None:
        """None without the records."""
        for job in self._jobs():
            if job.analysis == self.analysis and job.examine:
                return job.examine(self._family[self.analysis], self._work.options)
        return None

    @cached_property
    def _beside_records(self) -> Examined | None:
        return None if self.method == "given" else self._examine()

    def _with_records(self, wanted: str) -> Examined:
        if self.method == "given" or not self.groups or not len(self.draws):
            raise InputError(f"Nothing was fitted to records here, so there can be no {wanted}.")
        if self._beside_records is None:
            raise InputError(
                f"A loaded fit does not hold its records, which are needed for the {wanted}. Fit "
                "them again, or name the saved fit as `fit` beside them in a study."
            )
        return self._beside_records

    @property
    def _examined(self) -> Examined:
        """A loaded distribution still has its values, without their other columns."""
        record = self._family.get(self.analysis, self)
        has_values = isinstance(record.details, DistributionDetails) and len(record.details.sample)
        if self._beside_records is None and has_values:
            return ExaminedSample(families.task_of(record), record, self._work.options)
        return self._with_records("residuals")

    def __getstate__(self) -> dict[str, Any]:
        """These are made again when they are wanted."""
        return {n: v for n, v in vars(self).items() if n not in ("model", "_beside_records")}

    def _group(self, group: object) -> str:
        return next(iter(self.groups), "all") if group is None else group_name(group, self.groups)

    @own_warning_filters
    def to_arviz(self) -> Any:
        """The fit as the installed ArviZ takes it.

        Returns:
            An `InferenceData` or a `DataTree`, with posterior, log_likelihood, observed_data,
            posterior_predictive, prior, prior_predictive and, under Bayes, sample_stats.

        Examples:
            >>> import pipefit
            >>> data = pipefit.fit_distribution([31, 44, 52, 58, 67]).to_arviz()
            >>> data.log_likelihood["value"].shape
            (1, 4000, 5)
        """
        groups = self._arviz_groups(whole=True)
        return compat.container({name: group.copy(deep=True) for name, group in groups.items()})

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
        return "\n".join([fits.as_text(self, self._weighed_checks), *self._rows_set_aside])

    def _repr_html_(self) -> str:
        return html.of_fit(
            self, self._weighed_checks, self._figure(self._group(None)), self._rows_set_aside
        )


def _chapter(record: FitRecord, _: Together) -> Chapter:
    return distributions.chapter(record, goodness.sections(record))
