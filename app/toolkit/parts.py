"""A fit may hold several parts, such as the sizes and the rate of holidays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import pandas as pd

from pipefit.datasets.settings import paths_in
from pipefit.fitting.options import Options
from pipefit.fitting.results import parameter_table
from pipefit.fitting.results.fit import FitRecord, of_nothing
from pipefit.toolkit.copies import copied
from pipefit.toolkit.views import Views


@dataclass(frozen=True, eq=False, repr=False)
class WithParts(Views):
    """It has its first part's draws, and the tables of all its parts."""

    _kinds: ClassVar[dict[str, Any]] = {}
    """Each analysis's class of fit."""
    _subject: ClassVar[str] = ""
    """What a report calls all the parts together."""
    _family: Mapping[str, FitRecord] = field(default_factory=dict)
    """It and the fits that serve the same answers, by analysis."""
    _data: Any = None
    """What its `fit_*` function read, such as a `Network`. A loaded fit has none."""
    _files: Sequence[Path] = ()
    """Those that it was read from."""

    def __init_subclass__(cls, analyses: Sequence[str] = (), subject: str = "") -> None:
        cls._subject = subject
        cls._kinds.update(dict.fromkeys(analyses, cls))

    @classmethod
    def _of(cls, record: FitRecord, others: Iterable[FitRecord] = ()) -> Self:
        """A record as a fit of its own class, with any `others` of that class as its parts."""
        kind: type[Self] = cls._kinds.get(record.analysis, cls)
        kin = (other for other in others if cls._kinds.get(other.analysis) is kind)
        family = {each.analysis: parameter_table.marked(each) for each in (*kin, record)}
        return kind(**_fields(family[record.analysis]), _family=family)

    @classmethod
    def _made(cls, records: Iterable[FitRecord], data: Any, options: Options) -> Self:
        """What a `fit_*` function returns."""
        made = {record.analysis: record.with_details(choices=options.choices) for record in records}
        family = {name: parameter_table.marked(made[name]) for name in cls._kinds if name in made}
        parts = list(family.values())
        if not parts:  # Cast iron can be assessed with the paper's curves alone.
            parts = [of_nothing(cls._subject, options).with_details(choices=options.choices)]
        whole = _fields(parts[0])
        if len(parts) > 1:
            for name in ("parameters", "priors", "checks"):
                whole[name] = pd.concat([getattr(part, name) for part in parts], ignore_index=True)
        files = [path.absolute() for path in paths_in(data.settings)]
        return cls(**whole, _family=family, _data=data, _files=files)

    @property
    def parts(self) -> dict[str, Self]:
        """Each of the fits that it holds, such as "holidays" and "holiday_rate", by analysis."""
        if len(self._family) == 1:
            return {self.analysis: self}
        return {name: replace(self, **_fields(record)) for name, record in self._family.items()}

    def records(self) -> Mapping[str, FitRecord]:
        return {name: FitRecord(**copied(_fields(fit))) for name, fit in self._records.items()}

    @property
    def _record(self) -> FitRecord:
        """Its own part, with no other part's rows."""
        return self._family.get(self.analysis, self)

    @property
    def _records(self) -> Mapping[str, FitRecord]:
        is_whole = self.parameters.analysis.nunique() > 1
        return self._family if is_whole else super()._records

    @property
    def _parts_with_parameters(self) -> list[FitRecord]:
        every = (self._family.get(name, record) for name, record in self._records.items())
        return [record for record in every if len(record.parameters)]

    @property
    def _fitted_parts(self) -> list[FitRecord]:
        """Those whose parameters were fitted to records, and not stated."""
        return [record for record in self._parts_with_parameters if record.method != "given"]

    @property
    def _to_save(self) -> Sequence[FitRecord]:
        return list(self._family.values())


def _fields(record: FitRecord) -> dict[str, Any]:
    return {each.name: vars(record)[each.name] for each in fields(FitRecord)}
