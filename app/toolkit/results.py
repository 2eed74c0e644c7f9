"""`Results`: all that a run produced, to read in Python, show in a notebook or save."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pipefit.analyses.outcome import (
    Outcome,
    Together,
    accounts_of,
    layers_of,
    tables_of,
    weighed_checks,
    with_grades,
)
from pipefit.datasets.arguments import flag
from pipefit.datasets.errors import InputError, listing, suggest
from pipefit.datasets.intake.raw import Shapes
from pipefit.fitting import memory
from pipefit.fitting.memory import Memory
from pipefit.fitting.process import own_warning_filters
from pipefit.fitting.results import checks
from pipefit.fitting.storage import keys
from pipefit.reports import geopackage, html, text, workbook
from pipefit.reports.content import Chapter, Tables
from pipefit.toolkit import outputs, saving
from pipefit.toolkit.copies import copied, copied_on_reading
from pipefit.toolkit.fit import Fit

_FROM_FITS = (
    "comparison",
    "both_methods",
    "fitted",
    "backtest",
    "least_squares",
    "history",
    "ageing",
    "ageing_curve",
    "interventions",
    "probably_relaid",
    "grouped_residuals",
)


@copied_on_reading("tables")
@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What `run` and `report` return.

    `results["forecast"]` is the table that `save` writes as forecast.csv. Like every table here,
    it is your own copy.

    Attributes:
        tables: Every table, by its file's name without `.csv`.
        fits: Each `Fit`, by analysis, as its own class.
        reused: The analyses whose fits were taken from the earlier results in `out`.

    Examples:
        >>> import pipefit
        >>> given = {"n0": 0.1, "a1": 0.03}
        >>> results = pipefit.run(breaks={"given": given, "installed": 1960, "length_km": 50})
        >>> results.failed, len(results["forecast"])
        (False, 20)
    """

    title: str
    interval: float
    fits: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    _outcomes: Sequence[Outcome]
    reused: tuple[str, ...] = ()
    _full: bool = False
    _inputs: Sequence[Path] = ()
    """Files that saving must not overwrite, beyond those that the outcomes name."""
    _memory: Memory | None = None
    """What a run worked out, which the next run into the same folder may reuse."""

    @classmethod
    def _of(
        cls, outcomes: Sequence[Outcome], interval: float, fits: Mapping[str, Fit], title: str = ""
    ) -> "Results":
        """A plan leads the report, wherever it comes among the outcomes."""
        records = [fit for outcome in outcomes for fit in outcome.fits]
        in_order = sorted(outcomes, key=lambda outcome: outcome.name != "plan")
        tables = {
            "parameters": _stacked(
                [fit.parameters for fit in records],
                "analysis group parameter estimate lower upper unit",
            ),
            **with_grades(tables_of(in_order), in_order),
            "set_aside": _stacked(
                [a.set_aside for a in accounts_of(outcomes)], "file row reason counted_as"
            ),
        }
        kept = {fit.analysis: {"priors": fit.priors, **keys.data(fit.details)} for fit in records}
        for name in ("priors", *_FROM_FITS):
            if parts := [
                own[name].assign(analysis=a) for a, own in kept.items() if len(own.get(name, ()))
            ]:
                tables[name] = _stacked(parts, "analysis")
        tables["checks"] = weighed_checks(outcomes)
        every = {fit.analysis: fits.get(fit.analysis) or Fit._of(fit) for fit in records}
        return cls(title, interval, every, tables, in_order)

    def _with(self, outcome: Outcome, place: int) -> "Results":
        """With one more chapter."""
        outcomes = [*self._outcomes[:place], outcome, *self._outcomes[place:]]
        found = pd.concat([self["checks"], weighed_checks([outcome])], ignore_index=True)
        tables = (
            self._tables | outcome.tables | {"checks": found if outcome.checks else self["checks"]}
        )
        return replace(self, tables=tables, _outcomes=outcomes)

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        """Not copied."""
        return vars(self)["tables"]

    def __contains__(self, name: object) -> bool:
        return name in self._tables

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __getstate__(self) -> dict[str, Any]:
        """Chapters hold code to draw with, and are made again when they are wanted."""
        return {name: value for name, value in vars(self).items() if name != "_report"}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self:
            raise KeyError(f"There is no table '{name}'. {suggest(name, self)}")
        return copied(self._tables[name])

    @property
    def verdicts(self) -> pd.DataFrame:
        """One row for each analysis: `pass`, `warn` or `fail`, by the weight of its doubts."""
        return checks.verdicts(self["checks"])

    @property
    def failed(self) -> bool:
        """Whether any check failed."""
        return bool((self["checks"].verdict == "fail").any())

    def summary(self, brief: bool = False) -> str:
        """The answers and doubts as plain text. `brief` keeps to those of page one."""
        return (text.brief if flag("brief", brief) else text.whole)(self._report)

    def _chapter_of(self, outcome: Outcome) -> Chapter:
        assert outcome.chapter is not None
        return outcome.chapter(Together(self._tables, {each.name: each for each in self._outcomes}))

    @cached_property
    def _report(self) -> html.Report:
        """A fit's chapter gives way to those of its answers, which repeat it."""
        answered = {
            each.subject for each in self._outcomes if each.chapter and each.name != each.subject
        }
        shown = [each for each in self._outcomes if each.chapter and each.name not in answered]
        parts = (
            list(map(self._chapter_of, shown)),
            self["checks"],
            accounts_of(self._outcomes),
            self._notes,
        )
        return html.Report(self.title, self.interval, *parts, self._full)

    @property
    def _notes(self) -> list[str]:
        what = listing(name.replace("_", " ") for name in self.reused)
        note = f"Reused the saved fit of {what}, as the records and the model have not changed."
        return [note] * bool(self.reused)

    @own_warning_filters
    def html(self) -> str:
        """The whole report."""
        return html.render(self._report)

    @own_warning_filters
    def save(self, out: str | Path, *, csv_for_excel: bool = False) -> None:
        """Write every output to a folder. Earlier results there stay whole if this fails.

        Args:
            out: The folder. A result there that you have edited is kept under another name.
                If a fit was loaded from the folder's `fit.nc`, that file's other fits stay in it.
            csv_for_excel: Mark the CSV files as UTF-8, so that Excel on Windows shows accents.
        """
        if not isinstance(out, str | PathLike):
            raise InputError(f"Results are saved in a folder. Give its path, not {out!r}.")
        page, outcomes = self.html(), self._outcomes
        fits = [fit for outcome in outcomes for fit in outcome.fits]
        layers = layers_of(outcomes)
        currency = next(
            (outcome.currency for outcome in outcomes if outcome.currency is not None), "$"
        )
        write_csv = partial(outputs.write_csv, for_excel=flag("csv_for_excel", csv_for_excel))
        writers: dict[str, Callable[[Path], object]] = {
            **{f"{name}.csv": partial(write_csv, t) for name, t in self._tables.items()},
            **({"pipes.gpkg": partial(_write_layers, layers, self._tables)} if layers else {}),
            "results.xlsx": partial(workbook.write, self._report, self._tables, currency),
            "fit.nc": partial(saving.write_results, fits, Fit._kinds, Path(out) / "fit.nc"),
            **({memory.FILE: self._memory.write} if self._memory else {}),
            "report.html": lambda path: path.write_text(page, "utf-8"),
        }
        outputs.publish(
            Path(out),
            writers,
            [*self._inputs, *(path for outcome in outcomes for path in outcome.inputs)],
        )

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return html.render(self._report, brief=True)


def _write_layers(layers: Mapping[str, Shapes], tables: Tables, path: Path) -> None:
    for name, shapes in layers.items():
        geopackage.write(path, tables[name], shapes, name)


def _stacked(frames: list[pd.DataFrame], first_columns: str) -> pd.DataFrame:
    table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    return table.reindex(columns=list(dict.fromkeys([*first_columns.split(), *table.columns])))
