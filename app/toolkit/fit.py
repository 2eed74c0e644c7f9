"""`Fit`: what every fit can do."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

import pandas as pd
import xarray as xr

from pipefit import own_model, waiting
from pipefit.analyses.outcome import Outcome, Together, weighed_checks
from pipefit.analyses.reuse import Fitter
from pipefit.datasets.errors import InputError
from pipefit.fitting.censored.fit import DistributionDetails
from pipefit.fitting.inference import compat
from pipefit.fitting.job import Job
from pipefit.fitting.options import Method, Options
from pipefit.fitting.process import own_warning_filters
from pipefit.fitting.results.fit import FitRecord, group_name, of_nothing
from pipefit.fitting.storage import files, keys
from pipefit.reports import distributions, doubts, figures, fits, html, text
from pipefit.reports.content import Chapter, Figure
from pipefit.toolkit.predictions import Predictions


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Predictions):
    """Labelled draws, with all that is needed to repeat, check and reuse them.

    The `fit_*` functions, `run`, `load` and `Fit.from_arviz` make them.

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
        records = [fitter.make(job) for job in jobs]
        stacked = {
            name: pd.concat([getattr(record, name) for record in records], ignore_index=True)
            for name in ("parameters", "priors", "checks")
            if len(records) > 1
        }
        family = {record.analysis: record for record in records}
        lead = records[0] if records else of_nothing("durability", fitter.options)
        return cls._holding(lead, **stacked, _family=family, _fitter=fitter, _inputs=inputs)

    @property
    def parts(self) -> dict[str, "Fit"]:
        """Each of the fits that it holds, such as "holidays" and "holiday_rate", by analysis."""
        if len(self._family) == 1:
            return {self.analysis: self}
        more = {"_family": self._family, "_fitter": self._fitter, "_inputs": self._inputs}
        return {name: self._holding(record, **more) for name, record in self._family.items()}

    def records(self) -> Mapping[str, FitRecord]:
        is_whole = self.parameters.analysis.nunique() > 1
        return self._family if is_whole else super().records()

    @property
    def verdict(self) -> str:
        """ "pass", "warn" or "fail", by the weight of its doubts, as in the report."""
        return doubts.verdict(self._weighed_checks)[0]

    @cached_property
    def _work(self) -> Fitter:
        method: Method = "ml" if self.method == "ml" else "bayes"
        draws = self.size if self.size > 1 else Options.draws
        return self._fitter or Fitter(
            Options(method, self.interval, self.seed, draws, **waiting.hooks())
        )

    @cached_property
    def _outcome(self) -> Outcome:
        chapter = partial(_chapter, self._family[self.analysis])
        return Outcome(name=self.analysis, subject=self.analysis, fits=[self], chapter=chapter)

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
        return keys.data(self.details)

    @property
    def settings(self) -> Mapping[str, Any]:
        """The choices that are saved with the fit."""
        return keys.settings(self.details)

    @property
    def latent(self) -> xr.Dataset:
        """Draws of whatever forecasts need that is no parameter of a group."""
        return keys.latent(self.details)

    def plot(self, group: object = None, ax: Any = None) -> Any:
        """Draw the fit over the records: yearly breaks, or a Kaplan-Meier or Turnbull curve.

        Any other fit shows its parameters with their ranges.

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
        return figures.on_axes(self._figure(self._group(group)), ax)

    def _group(self, group: object) -> str:
        return next(iter(self.groups), "all") if group is None else group_name(group, self.groups)

    @own_warning_filters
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
        files.write(self._family.values(), Path(path))

    def __repr__(self) -> str:
        return "\n".join([fits.as_text(self, self._weighed_checks), *self._rows_set_aside])

    def _repr_html_(self) -> str:
        return html.of_fit(
            self, self._weighed_checks, self._figure(self._group(None)), self._rows_set_aside
        )


def _chapter(record: FitRecord, _: Together) -> Chapter:
    return distributions.chapter(record)
