"""`Results`: all that a run produced, to read in Python, show in a notebook or save."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pipefit.datasets.arguments import flag
from pipefit.datasets.errors import InputError, listing, suggest
from pipefit.datasets.intake.raw import Shapes
from pipefit.fitting import memory
from pipefit.fitting.memory import Memory
from pipefit.fitting.process import own_warning_filters
from pipefit.fitting.results import checks
from pipefit.reports import geopackage, html, text, workbook
from pipefit.reports.content import Tables
from pipefit.toolkit import assembly, outputs, saving
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.copies import copied, copied_on_reading
from pipefit.toolkit.fit import Fit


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
    _answers: Sequence[Answer]
    reused: tuple[str, ...] = ()
    _full: bool = False
    _inputs: Sequence[Path] = ()
    """Files that saving must not overwrite, beyond those that the answers name."""
    _memory: Memory | None = None
    """What a run worked out, which the next run into the same folder may reuse."""

    def _with(self, answer: Answer, place: int) -> "Results":
        """These results with one more chapter."""
        answers = [*self._answers[:place], answer, *self._answers[place:]]
        tables = {**self._tables, **answer._tables}
        if answer._checks:
            added = assembly.weighed_checks([answer])
            tables["checks"] = pd.concat([tables["checks"], added], ignore_index=True)
        return replace(self, tables=tables, _answers=answers)

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        """The tables themselves, which `tables` would copy."""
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
        """One row for each analysis: `pass`, `warn` or `fail`, by the weight of its warnings."""
        return checks.verdicts(self["checks"])

    @property
    def failed(self) -> bool:
        """Whether any check failed."""
        return bool((self["checks"].verdict == "fail").any())

    def summary(self, brief: bool = False) -> str:
        """The answers and warnings as plain text. `brief` keeps to those of page one."""
        return (text.brief if flag("brief", brief) else text.whole)(self._report)

    @cached_property
    def _report(self) -> html.Report:
        """A fit's own chapter gives way to those of its answers, which repeat it."""
        answered = {each._subject for each in self._answers if each._name != each._subject}
        chapters = [
            each._chapter(self._tables)
            for each in self._answers
            if each._chapter and each._name not in answered
        ]
        notes = []
        if what := listing(name.replace("_", " ") for name in self.reused):
            notes.append(
                f"Reused the saved fit of {what}, as the records and the model have not changed."
            )
        accounts = assembly.accounts(self._answers)
        return html.Report(
            self.title, self.interval, chapters, self["checks"], accounts, notes, self._full
        )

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
        page, answers, folder = self.html(), self._answers, Path(out)
        currency = next((each._currency for each in answers if each._currency is not None), "$")
        write_csv = partial(outputs.write_csv, for_excel=flag("csv_for_excel", csv_for_excel))
        writers: dict[str, Callable[[Path], object]] = {
            f"{name}.csv": partial(write_csv, table) for name, table in self._tables.items()
        }
        if layers := assembly.layers(answers):
            writers["pipes.gpkg"] = partial(_write_layers, layers, self._tables)
        writers["results.xlsx"] = partial(workbook.write, self._report, self._tables, currency)
        fits = assembly.records(answers)
        writers["fit.nc"] = partial(saving.write_results, fits, Fit._kinds, folder / "fit.nc")
        if self._memory:
            writers[memory.FILE] = self._memory.write
        writers["report.html"] = lambda path: path.write_text(page, "utf-8")
        inputs = [*self._inputs, *(path for each in answers for path in each._files)]
        outputs.publish(folder, writers, inputs)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return html.render(self._report, brief=True)


def _write_layers(layers: Mapping[str, Shapes], tables: Tables, path: Path) -> None:
    for name, shapes in layers.items():
        geopackage.write(path, tables[name], shapes, name)
