"""The `fit` key of a section: fits made earlier, in place of fitting."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.settings import FileKeys, Settings, StudyPath
from pipefit.fitting.job import Job
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fingerprint import Basis
from pipefit.fitting.results.fit import FitRecord, with_checks
from pipefit.fitting.storage import differences, files, migrations

_MOST_DIFFERENCES = 3
SavedFits = Annotated[
    list[FitRecord | StudyPath],
    BeforeValidator(lambda v: list(v) if isinstance(v, list | tuple) else [v]),
]


class Shared(Settings):
    """The study's key that a saved fit must agree with."""

    interval: Annotated[float, Field(ge=0.5, le=0.995)] = 0.9


def fits(
    section: str,
    sources: Sequence[FitRecord | Path],
    wanted: Sequence[str],
    interval: float | None,
    supplied: Collection[str] = (),
) -> dict[str, FitRecord]:
    """Those of the `wanted` analyses that the sources hold. Each source must hold one.

    One part of a fit brings the other parts, bar those for which the study has `supplied` records.
    """
    found, beside = dict[str, FitRecord](), dict[str, FitRecord]()
    for source in sources:
        if isinstance(source, FitRecord):
            parts = {fit.analysis: fit for fit in source._to_save}
            held = {name: parts.get(name, fit) for name, fit in source._records.items()}
            beside |= {n: fit for n, fit in parts.items() if n in wanted and n not in supplied}
        else:
            held = {fit.analysis: fit for fit in files.read(source)}
        if not set(held) & set(wanted):
            raise InputError(
                f"[{section}] needs a saved fit of {' or '.join(wanted)}, not of {listing(held)}."
            )
        found |= {name: fit for name, fit in held.items() if name in wanted}
    found = beside | found
    for fit in found.values():
        if interval not in (None, fit.interval):
            raise InputError(
                f"The saved fit's ranges are for `interval = {fit.interval}`. Set that."
            )
    return found


def groups_of(saved: Mapping[str, FitRecord]) -> list[str]:
    return [group for fit in saved.values() for group in fit.groups]


def in_place_of(jobs: list[Job], saved: dict[str, FitRecord], order: Sequence[str]) -> list[Job]:
    """A study may keep the records beside its `fit`, if they are those that it was made from."""
    every = {job.analysis: job for job in jobs}
    for name, fit in saved.items():
        if job := every.get(name):
            every[name] = Job.done(_matched(fit, job.basis))._replace(examine=job.examine)
        else:
            every[name] = Job.done(fit)
    return [every[name] for name in order if name in every]


def _matched(fit: FitRecord, basis: Basis | None) -> FitRecord:
    """The fit, with a note of any key that cannot be compared. Raises InputError if they differ."""
    if basis is None:
        raise InputError(f"{_title(fit)} takes the place of `given`. Give only one of them.")
    what, found = "these settings", differences.of_model(fit, basis)
    if not found:
        what, found = "these records", differences.of_records(fit, basis)
    if found:
        raise InputError(
            f"{_title(fit)} was not made from {what}: {'; '.join(found[:_MOST_DIFFERENCES])}. Give "
            "the records, and the keys that read and fit them, as they were, or remove `fit` to "
            "fit again."
        )
    outcome = "it is only assumed to have been made with what is stated here"
    notes = [
        earlier_file(fit.analysis, f"its `{key}`", outcome)
        for key in migrations.keys_not_kept(fit)
        if basis.model.get(key)
    ]
    return with_checks(fit, [note for note in notes if note.message not in set(fit.checks.message)])


def _title(fit: FitRecord) -> str:
    path = fit.details.loaded_from
    return f"The saved fit of {fit.analysis}" + (f" in {path.name}" if path else "")


def refuse_another_family(section: str, stated: Any, fit: FitRecord) -> None:
    if "family" in stated.model_fields_set and stated.family != fit.details.family:
        raise InputError(
            f"[{section}] the saved fit is {fit.details.family}. Leave `family` out, or fit the "
            "records again."
        )


def default_taken(analysis: str, key: str, default: str) -> Check:
    """For a setting that may change an answer's numbers."""
    message = (
        f"An earlier pipefit saved this fit without any `{key}` that it had, so {default}. State "
        f"`{key}` to be sure."
    )
    return Check(analysis, "all", "default_taken", "warn", message)


def earlier_file(analysis: str, lacking: str, outcome: str) -> Check:
    """For what changes none of the numbers that are shown."""
    message = f"An earlier pipefit saved this fit without {lacking}, so {outcome}."
    return Check(analysis, "all", "earlier_file", "warn", message)


def unused_keys(analysis: str, section: FileKeys) -> list[Check]:
    return [Check(analysis, "all", "input", "warn", message) for message in section.unused_keys]


def unused_priors(analysis: str, names: Sequence[str]) -> list[Check]:
    message = f"Nothing is fitted here that has {listing(names)}, so that prior is not used."
    return [Check(analysis, "all", "unused_priors", "warn", message)] if names else []
