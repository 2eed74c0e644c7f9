"""Open saved fits."""

from collections.abc import Sequence
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any

from pipefit.datasets.errors import InputError
from pipefit.fitting.breaks.fit import BreakDetails
from pipefit.fitting.breaks.terms.term import Term
from pipefit.fitting.storage import files
from pipefit.toolkit.fit import Fit


def load(path: str | Path, *, terms: Sequence[Term] = ()) -> dict[str, Any]:
    """Open a saved file, of this version of pipefit or any earlier one.

    Args:
        path: A `fit.nc` from a run, or a file from `Fit.save`.
        terms: Your own terms of a fit of breaks, which it needs only to forecast.

    Returns:
        Its fits by analysis, each of its own class: "breaks" is a `BreakFit`, and so on.

    Raises:
        InputError: If the file is missing, damaged or from a later version.

    Examples:
        >>> load("results/fit.nc")["degradation"].quantile(0.5)  # doctest: +SKIP
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"`load` takes the path of a saved fit, not a {type(path).__name__}.")
    if not (isinstance(terms, Sequence) and all(isinstance(term, Term) for term in terms)):
        raise InputError("`terms` is a list of the terms of your own that the fit was made with.")
    records = [
        record.with_details(terms_in_hand=deepcopy(terms))
        if isinstance(record.details, BreakDetails)
        else record
        for record in files.read(Path(path))
    ]
    return {record.analysis: Fit._of(record, records) for record in records}
