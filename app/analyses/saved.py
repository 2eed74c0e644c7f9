"""The `fit` key of a section: fits made earlier, in place of fitting."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from pipefit.analyses import reuse
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.settings import Settings, StudyPath
from pipefit.fitting.job import Job
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import FitRecord
from pipefit.fitting.storage import files

SavedFits = Annotated[
    list[FitRecord | StudyPath],
    BeforeValidator(lambda v: list(v) if isinstance(v, list | tuple) else [v]),
]


class Shared(Settings):
    """The study's key that a saved fit must agree with."""

    interval: Annotated[float, Field(ge=0.5, le=0.995)] = 0.9


def fits(
    section: str, sources: Sequence[FitRecord | Path], wanted: Sequence[str], interval: float | None
) -> dict[str, FitRecord]:
    """Those of the `wanted` analyses that the sources hold. Each source must hold one."""
    found: dict[str, FitRecord] = {}
    for source in sources:
        held = (
            source.records()
            if isinstance(source, FitRecord)
            else {fit.analysis: fit for fit in files.read(source)}
        )
        if not set(held) & set(wanted):
            raise InputError(
                f"[{section}] needs a saved fit of {' or '.join(wanted)}, not of {listing(held)}."
            )
        found |= {name: fit for name, fit in held.items() if name in wanted}
    for fit in found.values():
        if interval not in (None, fit.interval):
            raise InputError(
                f"The saved fit's ranges are for `interval = {fit.interval}`. Set that."
            )
    return found


def in_place_of(jobs: list[Job], saved: dict[str, FitRecord], order: Sequence[str]) -> list[Job]:
    """A study may keep the records beside its `fit`, if they are those that it was made from."""
    for job in (job for job in jobs if job.analysis in saved):
        if saved[job.analysis].details.rests_on != reuse.digest(job.rests_on):
            raise InputError(
                f"A saved `fit` has its records and model, and that of {job.analysis} was not made "
                "from these. Give them as they were, leave them out, or remove `fit`."
            )
    every = {job.analysis: job for job in jobs}
    for name, fit in saved.items():
        every[name] = Job.done(fit)._replace(examine=every[name].examine if name in every else None)
    return [every[name] for name in order if name in every]


def refuse_another_family(section: str, stated: Any, fit: FitRecord) -> None:
    if "family" in stated.model_fields_set and stated.family != fit.details.family:
        raise InputError(
            f"[{section}] the saved fit is {fit.details.family}. Leave `family` out, or fit the "
            "records again."
        )


def unused_priors(analysis: str, names: Sequence[str]) -> list[Check]:
    message = f"Nothing is fitted here that has {listing(names)}, so that prior is not used."
    return [Check(analysis, "all", "unused_priors", "warn", message)] if names else []
