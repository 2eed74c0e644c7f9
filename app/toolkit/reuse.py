"""A cache of fits, so that a rerun with new prices need not make them again.

Its keys change with the code and may change with the processor, which only costs a new fit. A fit
that the user names is matched to its records by its fingerprint instead.
"""

import hashlib
import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from pipefit.datasets.errors import InputError
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.results import fingerprint
from pipefit.fitting.results.fit import FitRecord, library_versions
from pipefit.fitting.storage.files import read
from pipefit.toolkit import context, provisional

_log = logging.getLogger("pipefit")


def earlier_or_new(
    analysis: str, rests_on: object, new: Callable[[], FitRecord], options: Options
) -> FitRecord:
    """The last run's fit if `rests_on` and the options are unchanged, and otherwise `new()`."""
    if options.own_draws:  # They are in no digest, so such a fit must never be taken for pipefit's.
        return new()
    run, keys = context.current(), (digest(rests_on), key_of(options.choices, options.interval))
    earlier = run.earlier.get(analysis)
    if earlier and (earlier.details.rests_on, earlier.details.made_with) == keys:
        run.reused.append(analysis)
        return earlier
    return new().with_details(rests_on=keys[0], made_with=keys[1])


def fit_each(
    jobs: Iterable[Job], saved: Mapping[str, FitRecord], options: Options
) -> dict[str, FitRecord]:
    """The `saved` fits, and a fit for each job that has none, by analysis."""
    fits = dict(saved)
    for job in (job for job in jobs if job.analysis not in saved):
        new = partial(fit, job, options)
        fits[job.analysis] = earlier_or_new(job.analysis, job.rests_on, new, options)
    return fits


def fit(job: Job, options: Options) -> FitRecord:
    """A new fit, with the fingerprint by which it is matched to its records once it is saved."""
    provisional.tell(partial(provisional.parameters, job), options)
    return job.fit(options).with_details(fingerprint=fingerprint.of(job.basis()))


def earlier_fits(path: Path) -> dict[str, FitRecord]:
    """Those in an earlier run's file. One that is missing or damaged costs only time."""
    try:
        fits = read(path) if path.is_file() else []
        return {fit.analysis: fit.with_details(loaded_from=None) for fit in fits}
    except InputError as error:
        _log.info("The earlier fits are not reused: %s", error)
        return {}


def key_of(*rests_on: object) -> str:
    """A digest that changes with these values, and with any code that works on them."""
    return digest((*rests_on, library_versions(), _source()))


@cache
def _source() -> str:
    """A digest of the code, since installs from two commits can share a version number."""
    folders = [
        files(f"pipefit.{name}")
        for name in ("models", "datasets", "fitting", "forecasts", "toolkit")
    ]
    paths = [path for folder in folders for path in sorted(Path(str(folder)).rglob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def digest(value: object) -> str:
    """Of tables, arrays, settings and records made of them, less fields marked `digest: False`."""
    total = hashlib.sha256()
    _add(total, value)
    return total.hexdigest()[:32]


def _add(total: Any, value: Any) -> None:
    total.update(f"<{type(value).__name__}>".encode())
    if isinstance(value, pd.DataFrame | pd.Series):
        _add(total, list(value.columns) if isinstance(value, pd.DataFrame) else value.name)
        total.update(pd.util.hash_pandas_object(value).to_numpy().tobytes())
    elif isinstance(value, np.ndarray):
        total.update(pd.util.hash_array(value.ravel()).tobytes())
    elif isinstance(value, BaseModel):
        _add(total, dict(value))
    elif is_dataclass(value):
        names = [field.name for field in fields(value) if field.metadata.get("digest", True)]
        _add(total, {name: getattr(value, name) for name in names})
    elif isinstance(value, Mapping):
        _add(total, sorted(value.items(), key=lambda item: item[0]))
    elif isinstance(value, list | tuple):
        total.update(f"{len(value)}".encode())
        for part in value:
            _add(total, part)
    elif value is None or isinstance(value, str | int | float | np.generic):
        total.update(repr(value).encode())
    elif not hasattr(value, "log_density"):  # A family's law is known by its type alone.
        raise TypeError(f"A {type(value).__name__} has no digest.")
