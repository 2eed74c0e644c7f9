"""`Results`: all that a run produced, to read in Python, show in a notebook or save."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from pipefit.datasets.errors import listing, suggest
from pipefit.datasets.intake.account import Account
from pipefit.fitting.results import checks
from pipefit.fitting.storage import files
from pipefit.reports import html, text, workbook
from pipefit.reports.content import Chapter
from pipefit.toolkit import outputs
from pipefit.toolkit.fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What `run` returns. `results["forecast"]` is the table that `save` writes as forecast.csv.

    Attributes:
        tables: Every table, by its file's name without `.csv`.
        fits: Each `Fit`, by analysis.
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
    fits: dict[str, Fit]
    tables: dict[str, pd.DataFrame]
    _accounts: list[Account]
    _chapters: list[Chapter]
    _files: dict[str, Callable[[Path], None]]
    _inputs: list[Path]
    reused: tuple[str, ...] = ()
    _currency: str = "$"
    _full: bool = False

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise KeyError(f"There is no table '{name}'. {suggest(name, self.tables)}")
        return self.tables[name]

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
        return (text.brief if brief else text.whole)(self._report)

    @property
    def _report(self) -> html.Report:
        parts = self._chapters, self["checks"], self._accounts, self._notes
        return html.Report(self.title, self.interval, *parts, self._full)

    @property
    def _notes(self) -> list[str]:
        what = listing(name.replace("_", " ") for name in self.reused)
        note = f"Reused the saved fit of {what}, as the records and the model have not changed."
        return [note] * bool(self.reused)

    def html(self) -> str:
        """The whole report."""
        return html.render(self._report)

    def save(self, out: str | Path) -> None:
        """Write every output to a folder. Earlier results there stay whole if this fails."""
        page = self.html()
        writers: dict[str, Callable[[Path], object]] = {
            **{f"{name}.csv": partial(outputs.write_csv, t) for name, t in self.tables.items()},
            **self._files,
            "results.xlsx": partial(workbook.write, self._report, self.tables, self._currency),
            "fit.nc": partial(files.write, self.fits.values()),
            "report.html": lambda path: path.write_text(page, "utf-8"),
        }
        outputs.publish(Path(out), writers, self._inputs)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return html.render(self._report, brief=True)
