"""Use a saved fit in place of fitting, and keep in a fit the settings that its answers take."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import BeforeValidator, TypeAdapter

from pipefit.datasets.errors import InputError, Setting, listing
from pipefit.datasets.intake.account import Account
from pipefit.datasets.settings import Section, Settings, StudyPath
from pipefit.fitting.job import Job
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fingerprint import Basis
from pipefit.fitting.results.fit import FitRecord, with_checks
from pipefit.fitting.storage import differences, files, migrations

_MOST_DIFFERENCES = 3
SavedFits = Annotated[
    list[FitRecord | StudyPath],
    BeforeValidator(lambda v: list(v) if isinstance(v, list | tuple) else [v]),
]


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
                Setting(section)
                + f" needs a saved fit of {' or '.join(wanted)}, not of {listing(held)}."
            )
        found |= {name: fit for name, fit in held.items() if name in wanted}
    found = beside | found
    for fit in found.values():
        if interval not in (None, fit.interval):
            as_fitted = Setting(key="interval", value=fit.interval)
            raise InputError("The saved fit's ranges are for " + as_fitted + ". Set that.")
    return found


def groups_of(saved: Mapping[str, FitRecord]) -> list[str]:
    return [group for fit in saved.values() for group in fit.groups]


def matched_to(jobs: Iterable[Job], saved: Mapping[str, FitRecord]) -> dict[str, FitRecord]:
    """The saved fits, each checked against the records of any job of its analysis."""
    bases = {job.analysis: job.basis for job in jobs}
    return {n: matched(fit, bases[n]()) if n in bases else fit for n, fit in saved.items()}


def matched(fit: FitRecord, basis: Basis) -> FitRecord:
    """Refuse a fit of other records or settings, and note any key that cannot be compared."""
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


def beside_given(fit: FitRecord) -> InputError:
    return InputError(f"{_title(fit)} takes the place of `given`. Give only one of them.")


def _title(fit: FitRecord) -> str:
    path = fit.details.loaded_from
    return f"The saved fit of {fit.analysis}" + (f" in {path.name}" if path else "")


def refuse_another_family(section: str, stated: Any, fit: FitRecord) -> None:
    if "family" in stated.model_fields_set and stated.family != fit.details.family:
        raise InputError(
            f"the saved fit is {fit.details.family}. Leave `family` out, or fit the records again.",
            setting=Setting(section),
        )


def with_defaults(settings: Section, kept: Mapping[str, Any], names: Iterable[str]) -> Section:
    """Of the named settings, those that are unstated take the values that a fit has `kept`."""
    fields, defaults = type(settings).model_fields, {}
    for name in names:
        if name in kept and name not in settings.model_fields_set:
            kind: Any = fields[name].annotation
            defaults[name] = TypeAdapter(kind).validate_python(kept[name])
    return settings.model_copy(update=defaults)


def keeping(
    fit: FitRecord, settings: Settings, names: Iterable[str], only_stated: bool = False
) -> FitRecord:
    """The fit with the named settings, which its answers take as their defaults.

    A saved fit takes `only_stated` ones, so that what an older file lacks stays unknown.
    """
    keys = settings.model_dump(mode="json", include=set(names), exclude_unset=only_stated)
    return fit.with_details(stated=fit.details.stated | keys)


def with_input_checks(fit: FitRecord, found: Sequence[Check]) -> FitRecord:
    """The fit with the warnings about its records, which a saved fit could not find again."""
    return fit.with_details(doubts=checks.table(found) if found else pd.DataFrame())


def input_checks(
    fits: Iterable[FitRecord], accounts: Iterable[Account], unused: Sequence[Check]
) -> list[Check]:
    """The `unused` settings, and the warnings that fits have kept and no account repeats."""
    found = list(unused)
    of_files = [check for account in accounts for check in checks.of_account("", account)]
    for fit in (fit for fit in fits if len(fit.details.doubts)):
        known = {check.message for check in found + of_files}
        found += [c for c in checks.from_table(fit.details.doubts) if c.message not in known]
    return found


def default_taken(analysis: str, key: str, default: str) -> Check:
    """The warning that an older file lacks a setting which may change an answer."""
    message = (
        f"An earlier pipefit saved this fit without any `{key}` that it had, so {default}. State "
        f"`{key}` to be sure."
    )
    return Check(analysis, "all", "default_taken", "warn", message)


def earlier_file(analysis: str, lacking: str, outcome: str) -> Check:
    """The warning that an older file lacks something which changes no number that is shown."""
    message = f"An earlier pipefit saved this fit without {lacking}, so {outcome}."
    return Check(analysis, "all", "earlier_file", "warn", message)


def unused_keys(analysis: str, section: Settings) -> list[Check]:
    return [Check(analysis, "all", "input", "warn", message) for message in section.unused_keys]


def unused_priors(analysis: str, names: Sequence[str]) -> list[Check]:
    message = f"Nothing is fitted here that has {listing(names)}, so that prior is not used."
    return [Check(analysis, "all", "unused_priors", "warn", message)] if names else []
