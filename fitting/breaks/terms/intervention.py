"""An intervention: works, or a change of recording, that multiplies some pipes' rate by a ratio."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse

from pipefit.datasets.breaks.columns_of_terms import OF_TERM
from pipefit.datasets.breaks.interventions import InterventionSpec
from pipefit.datasets.settings import Word, validated
from pipefit.fitting.breaks.arrays import picking
from pipefit.fitting.breaks.arrays.network import Columns, NetworkArrays, PipeArrays
from pipefit.fitting.breaks.terms.context import Batch, Draws, UnseenPipes
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.term import BuiltIn, Labelled, P, Role
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.priors import Prior
from pipefit.fitting.results.details import Kept
from pipefit.models.interventions import in_effect
from pipefit.models.walks import walk_shapes

_OWN_STEP = Prior(0.005, 0.08, positive=True)
"""Of a walk in the treated pipes' level against the others'. It ends at zero."""


class Intervention(BuiltIn):
    """Something that the utility changed. Its effect is measured against the untreated pipes.

    Args:
        name: For the tables and the report.
        year: The first year in which it applies.
        column: Or the inventory's column with each pipe's own date, blank for the untreated. It
            then applies from the first whole year after that date.
        where: For a column of the inventory, the values of the pipes that it applies to.
        kind: "works" change the pipes, and go on into forecasts. "recording" changes only the log,
            and forecasts are of breaks as they are logged after it.
        ramp_years: It comes in evenly over so many years.

    Examples:
        >>> Intervention("Pressure cut", year=2015, where={"zone": ["North"]}).spec.kind
        'works'
    """

    is_linear_on_tracks = True

    def __init__(
        self,
        name: str,
        *,
        year: int | None = None,
        column: str | None = None,
        where: Mapping[str, Word | Sequence[Word]] | None = None,
        kind: Literal["works", "recording"] = "works",
        ramp_years: float = 0.0,
    ) -> None:
        self.spec = spec = validated(
            InterventionSpec,
            name=name,
            year=year,
            column=column,
            where=where,
            kind=kind,
            ramp_years=ramp_years,
        )
        self.ratio = Parameter(
            f"ratio_{spec.key}",
            (0.2, 5.0),
            unit="ratio",
            meaning=f"the rate after “{name}”, to that before",
            positive=True,
        )
        self.selection = Parameter(
            f"selection_{spec.key}",
            (-1.5, 1.5),
            unit="ln ratio",
            meaning=f"how much worse the pipes under “{name}” already were",
        )
        self.parameters, self.dates = [self.ratio, self.selection], [spec.date]
        self._drift = f"drift_of_{spec.key}"
        self.role = Role.LASTING if kind == "works" else Role.RECORDING
        self.picked_by = -np.inf
        """Pipes treated by this year were picked on grounds that their records do not show."""

    @classmethod
    def of(cls, spec: InterventionSpec) -> Self:
        return cls(**dict(spec))

    def pipe_columns(self, pipes: pd.DataFrame) -> Columns:
        return self.track_dates(pipes)

    def read(self, arrays: NetworkArrays) -> None:
        start, there = arrays.tracks.dates[self.spec.date], arrays.km > 0
        self.share = in_effect(arrays.years, start, self.spec.ramp_years)
        """(track, year)"""
        self.is_informed = bool((self.share * there).any())
        self._shift = self.share - np.isfinite(start) * (self.role == Role.RECORDING)
        self._is_selective = False
        if isinstance(arrays, PipeArrays):
            of_pipes = arrays.population.pipes[OF_TERM + self.spec.date].to_numpy()
            on_record = picking.was_on_record(arrays, of_pipes, one_by_one=bool(self.spec.column))
            self.picked_by = float(arrays.years[0] if on_record else np.nanmax([0, *start.flat]))
            picked = start[:, 0] <= self.picked_by
            self._is_selective = (arrays.groups_with(picked) & arrays.groups_with(~picked)).any()

    def declare(self, unknowns: Unknowns) -> None:
        if self.is_informed:
            unknowns.plain(self.ratio.variable, (), self.ratio.given(unknowns.stated))
        if self._is_selective:
            unknowns.add(self.selection)
        years = unknowns.arrays.years.astype(float)
        if self._is_selective and self.is_informed and self.picked_by > years[0]:
            # A zone goes its own way over the years, which a step would take the credit for.
            walk = sparse.csr_array(walk_shapes(years, years, years == years[-1]))
            unknowns.scaled(self._drift, ("year",), f"{self._drift}_sd", _OWN_STEP, basis=walk)

    def of_pipes(self, p: P, pipes: Columns, xp: Any) -> Any:
        if self.selection.name not in p:
            return 0.0
        return p[self.selection.name] * (pipes[self.spec.date] <= self.picked_by)

    def of_tracks(self, p: P, dates: Columns, years: np.ndarray, xp: Any) -> Any:
        """The level is before any works, and after any change of recording."""
        if self.ratio.variable not in p:
            return 0.0
        own_way = p[self._drift] * np.isfinite(dates[self.spec.date]) if self._drift in p else 0.0
        return p[self.ratio.variable] * self._shift + own_way

    def reasons(self, p: P, pipes: Columns) -> dict[str, np.ndarray]:
        return {"kind": self.of_pipes(p, pipes, np)}

    def kept(self) -> Kept:
        return Kept({self.selection.name: max(self.picked_by, 0)})

    def restore(self, kept: Kept) -> None:
        self.picked_by = kept.settings.get(self.selection.name, 0)

    def carry_to(self, unseen: UnseenPipes) -> Labelled:
        name = self.selection.name
        return {name: (("group",), unseen.draws[name])} if name in unseen.draws else {}

    def growth(self, draws: Draws, batch: Batch, years: np.ndarray) -> np.ndarray | float:
        start = batch.dates.get(self.spec.date, np.nan)
        if self.role == Role.RECORDING or self.ratio.name not in draws or np.isnan(start):
            return 0.0
        share = in_effect(years, start, self.spec.ramp_years)
        return np.log(draws[self.ratio.name])[:, None] * share
