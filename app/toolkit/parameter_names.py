"""Find a parameter by name in a fit of several parts.

A name may be written after its part's analysis, as in "fatigue.sigma" or "erosion.scale".
"""

from collections.abc import Sequence

from pipefit.datasets.errors import InputError, listing, suggest
from pipefit.fitting.results.fit import FitRecord
from pipefit.fitting.results.parameter_table import Parameters

_OF_CAST_IRON = ("base_rank", "pit_depth", "pit_growth", "fatigue")
"""None of these parts comes first, so `priors` always names the part."""


def parts_with(records: Sequence[FitRecord], name: object) -> list[tuple[FitRecord, str]]:
    """Each part that has this parameter, with its name there."""
    return [
        (record, own)
        for record, own in _every(records)
        if isinstance(name, str) and name in (own, f"{record.analysis}.{own}")
    ]


def part_with(records: Sequence[FitRecord], name: object) -> tuple[FitRecord, str]:
    """The one part that the name stands for."""
    if not (found := parts_with(records, name)):
        advice = suggest(str(name), choices(records))
        raise InputError(f"The fit has no parameter '{name}'.", advice=advice)
    written = [in_full(own, record, records) for record, own in found]
    if len(found) > 1 and written[0] != name:
        raise InputError(
            f"Several parts of the fit have a {name}.", advice=f"Name one of {listing(written)}."
        )
    return found[0]


def choices(records: Sequence[FitRecord]) -> list[str]:
    return [in_full(own, record, records) for record, own in _every(records)]


def in_full(name: str, record: FitRecord, records: Sequence[FitRecord]) -> str:
    """As `priors` takes it."""
    is_second_part = record.analysis == "erosion" and len(records) > 1
    return (
        f"{record.analysis}.{name}" if record.analysis in _OF_CAST_IRON or is_second_part else name
    )


def _every(records: Sequence[FitRecord]) -> list[tuple[FitRecord, str]]:
    return [
        (record, name)
        for record in records
        for name in Parameters.of(record).table.parameter.unique()
    ]
