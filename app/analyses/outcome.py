"""What a model family gives the runner."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from pipefit.analyses.reuse import Fits
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import FitRecord
from pipefit.reports.content import Chapter


@dataclass
class Outcome:
    fits: list[FitRecord] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    """Beyond those that the fits hold."""
    chapters: list[Chapter] = field(default_factory=list)
    files: dict[str, Callable[[Path], None]] = field(default_factory=dict)
    """Writers of any outputs that are not tables, by file name."""


class Analysis(Protocol):
    def read(self, study: Any) -> Any:
        """The validated inputs, with their `accounts`. Fits nothing."""

    def audit(self, inputs: Any) -> dict[str, pd.DataFrame]:
        """Titled summaries of the inputs, for `pipefit check`."""

    def jobs(self, study: Any, inputs: Any) -> list[Job]:
        """The fits that it calls for. Fits nothing."""

    def run(self, study: Any, inputs: Any, fits: Fits, options: Options) -> Outcome:
        """From those fits to the answers."""
