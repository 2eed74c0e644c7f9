"""One fit that a study calls for, before any work is done on it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from pipefit.fitting.diagnostics.examined import Examined
from pipefit.fitting.options import Options
from pipefit.fitting.results.fingerprint import Basis
from pipefit.fitting.results.fit import FitRecord


class Job(NamedTuple):
    analysis: str
    rests_on: object
    """All that decides the fit, bar the options. While it stays the same, a rerun reuses it."""
    fit: Callable[[Options], FitRecord]
    model: Callable[[Options], Any] | None = None
    """Makes the `pm.Model`. Stated values and saved fits have none."""
    from_priors: Callable[[Options], pd.DataFrame] | None = None
    """What the priors alone predict."""
    in_brief: Callable[[Options], str] | None = None
    """Its answer by maximum likelihood, where there is a quicker way than a whole fit."""
    examine: Callable[[FitRecord, Options], Examined] | None = None
    """Sets a fit of these records beside them."""
    basis: Basis | None = None
    """What a saved fit must agree with, to stand in for this one."""

    @classmethod
    def done(cls, fit: FitRecord) -> "Job":
        return cls(fit.analysis, None, lambda _: fit)

    @classmethod
    def stated(cls, analysis: str, make: Callable[[Options], FitRecord]) -> "Job":
        return cls(analysis, None, make)

    def stating(self, **keys: Any) -> "Job":
        """The same, with more of a study's keys in its basis."""
        assert self.basis is not None
        return self._replace(basis=replace(self.basis, model={**self.basis.model, **keys}))

    def then(self, finish: Callable[[FitRecord, Options], FitRecord], *rests_on: object) -> "Job":
        """The same, with more work on the fit once it is made."""
        return self._replace(
            rests_on=(self.rests_on, *rests_on),
            fit=lambda options: finish(self.fit(options), options),
        )
