"""A cache of fits, so that a rerun with new prices need not make them again.

Its keys change with the code and may change with the processor, which only costs a new fit. A fit
that the user names is matched to its records by its fingerprint instead.
"""

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from pipefit import waiting
from pipefit.analyses import provisional
from pipefit.datasets.errors import InputError
from pipefit.fitting import memory
from pipefit.fitting.executor import Executor
from pipefit.fitting.job import Job
from pipefit.fitting.memory import Memory
from pipefit.fitting.options import Options
from pipefit.fitting.results import fingerprint
from pipefit.fitting.results.fit import FitRecord, library_versions
from pipefit.fitting.storage.files import read

_log = logging.getLogger("pipefit")


class Fitter:
    """Makes each fit, or takes it from the `earlier` results if nothing has changed."""

    def __init__(self, options: Options, earlier: Path | None = None) -> None:
        self.options, self._earlier = options, _saved(earlier)
        self.reused: list[str] = []
        self.memory = Memory(earlier.with_name(memory.FILE) if earlier else None)

    def finish(self) -> None:
        """Let go of a run's cluster, progress bars and earlier fits, which its own fits outlive."""
        self.options = replace(self.options, executor=Executor(), **waiting.hooks())
        self._earlier = {}

    def make(self, job: Job) -> FitRecord:
        if job.rests_on is None:
            return with_fingerprint(job.fit(self.options), job)
        rests_on, made_with = digest(job.rests_on), _estimator(self.options)
        saved = self._earlier.get(job.analysis)
        if saved and (saved.details.rests_on, saved.details.made_with) == (rests_on, made_with):
            self.reused.append(job.analysis)
            return saved
        if self.options.tell and self.options.method == "bayes" and not self.options.own_draws:
            provisional.tell(job, self.options)
        fit = with_fingerprint(job.fit(self.options), job)
        return fit.with_details(rests_on=rests_on, made_with=made_with)


def with_fingerprint(fit: FitRecord, job: Job) -> FitRecord:
    return fit.with_details(fingerprint=fingerprint.of(job.basis)) if job.basis else fit


def _saved(path: Path | None) -> dict[str, FitRecord]:
    try:
        fits = read(path) if path and path.is_file() else []
        return {fit.analysis: fit.with_details(loaded_from=None) for fit in fits}
    except InputError as error:
        _log.info("The earlier fits are not reused: %s", error)
        return {}


def _estimator(options: Options) -> str:
    choices = options.method, options.interval, options.seed, options.draws, options.check
    return digest((*choices, options.compare, options.both_methods, library_versions(), _source()))


def key_of(*rests_on: object) -> str:
    """For a `Memory`: it changes with these, and with any code that works on them."""
    return digest((*rests_on, library_versions(), _source()))


@cache
def _source() -> str:
    """Installs from two commits can share a version number."""
    folders = [
        files(f"pipefit.{name}")
        for name in ("models", "datasets", "fitting", "forecasts", "analyses")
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
