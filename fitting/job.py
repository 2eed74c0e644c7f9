"""A model together with its records, ready to be fitted."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from pipefit.fitting.diagnostics.protocol import ResidualDiagnostics
from pipefit.fitting.options import Options
from pipefit.fitting.results.fingerprint import Basis
from pipefit.fitting.results.fit import FitRecord


class Job(NamedTuple):
    """Making one does no work, so a study can list and check all of them before it fits any."""

    analysis: str
    rests_on: object
    """All that decides the fit, bar the options. While it stays the same, a rerun reuses it."""
    fit: Callable[[Options], FitRecord]
    model: Callable[[], Any]
    """Builds the `pm.Model`."""
    from_priors: Callable[[Options], pd.DataFrame]
    """Summarises the prior predictive distribution."""
    diagnostics: Callable[[FitRecord, Options], ResidualDiagnostics]
    """Gives the residuals and tests of a fit of these records."""
    basis: Callable[[], Basis]
    """Describes the model and the records, with which a saved fit must agree."""

    def stating(self, **keys: Any) -> "Job":
        """The same job, with more settings in its basis."""

        def basis() -> Basis:
            own = self.basis()
            return replace(own, model={**own.model, **keys})

        return self._replace(basis=basis)

    def then(self, finish: Callable[[FitRecord, Options], FitRecord], *rests_on: object) -> "Job":
        """The same job, with more work on the fit once it is made."""
        return self._replace(
            rests_on=(self.rests_on, *rests_on),
            fit=lambda options: finish(self.fit(options), options),
        )
