"""The variables of an inventory against which the break rate is tested."""

from functools import cached_property

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import places
from pipefit.datasets.intake.labels import UNKNOWN
from pipefit.datasets.intake.user_rows import UserRows
from pipefit.fitting.breaks.pipe_years import PipeYears
from pipefit.fitting.breaks.setup import Sources
from pipefit.fitting.breaks.spec import Form
from pipefit.fitting.diagnostics import columns
from pipefit.fitting.diagnostics.bands import Bands
from pipefit.fitting.diagnostics.columns import Candidates

_TOO_EVEN_Z, _ON_A_BREAK, _NONE_BROKE = -3.0, 0.8, 0.02
_LARGE_BAND_SHARE, _LARGE_BAND_BREAKS = 0.15, 20


class Variables:
    """Each has a value for every listed pipe, in the fit's order."""

    def __init__(self, years: PipeYears, sources: Sources) -> None:
        assert sources.inventory is not None
        self.years, self.sources, self.spec = years, sources, years.process.model.spec
        self.listed_row = years.arrays.population.pipes["like"].to_numpy()[years.places]
        """For each pipe under test, the listed pipe whose columns it has. A removed one borrows."""
        rows = years.arrays.inventory.pipes.index
        self._user = UserRows(sources.inventory.table, rows)
        self._material, self._diameter = self._header("material"), self._header("diameter")
        # Only the field's own name reads sizes such as 6" as numbers.
        if self._diameter != "diameter" and self._user.column(self._diameter).dtype.kind != "f":
            self._diameter = "diameter"
        self.middles = places.of_pipes(sources.inventory, rows)

    @cached_property
    def in_the_model(self) -> dict[str, pd.Series]:
        """Material and diameter go by their headers."""
        listed = self.years.arrays.inventory
        pipes = listed.pipes.reset_index(drop=True)
        variables = {"group": pipes.group, "installed": pipes.installed, "length": pipes.length_km}
        variables[self._material] = pipes.material.mask(pipes.material == UNKNOWN)
        variables[self._diameter] = pipes.diameter_mm
        variables |= {str(name): x.reset_index(drop=True) for name, x in listed.extra.items()}
        setup = self.years.process.model.setup
        named = list(self.sources.neighbourhood)
        named += [name for term in setup.own_terms for name in term.columns]
        named += [name for spec in setup.interventions for name in spec.where]
        for name in named:
            if name not in variables and self._user.header(name):
                values = self._user.column(name)
                if values.dtype.kind == "f" or values.nunique() <= columns.MOST_AREAS:
                    variables[name] = values
        return {name: x for name, x in variables.items() if x.nunique(dropna=False) > 1}

    @cached_property
    def omitted(self) -> Candidates:
        pipes, user = self.years.arrays.inventory.pipes, self._user
        used = {user.header(name) for name in self.in_the_model}
        headers = dict.fromkeys([*user.unused_headers, *map(user.header, user.table.source.keep)])
        unused = [header for header in headers if header and header not in used]
        result = columns.candidates(user, unused, pipes[["installed", "length_km", "diameter_mm"]])
        leaks = [name for name, values in result.usable.items() if self._leaks_the_outcome(values)]
        leaks += [name for name, dates in result.dates.items() if self._are_dates_of_breaks(dates)]
        for name in leaks:
            result.leave_out(name, columns.OUTCOME)
        return result

    def form_of(self, name: str) -> Form | None:
        """How the model takes a variable. None if it has no coefficient for it."""
        if name in self.sources.attributes:
            return self.sources.attributes[name]
        is_usual = self.spec.pipe_effects and name in (self._material, self._diameter)
        return "auto" if is_usual or name in ("installed", "length") else None

    def could_group_by(self, name: str) -> bool:
        grouped = map(self._user.header, self.sources.group_by)
        return name not in ("group", "installed", "length", *grouped)

    def _header(self, field: str) -> str:
        return field if field in self.sources.attributes else self._user.header(field) or field

    def _leaks_the_outcome(self, values: pd.Series) -> bool:
        """A cause can explain only the overdispersion of the counts. A record of the breaks, such
        as a condition score, leaves less than that, or picks out the pipes that never broke."""
        each, tested = self.years.arrays.each, self.years.places
        rows = tested[each.listed[tested]]
        observed, expected = each.breaks[rows], self.years.process.expected[rows]
        bands = Bands.of(values.iloc[rows], columns.MOST_AREAS if values.nunique() < 40 else 12)
        band_observed, band_expected = (np.bincount(bands.code, x) for x in (observed, expected))
        is_large = band_expected > max(_LARGE_BAND_SHARE * band_expected.sum(), _LARGE_BAND_BREAKS)
        if (is_large & (band_observed < _NONE_BROKE * band_expected)).any():
            return True
        mean = expected * (band_observed / band_expected)[bands.code]
        p_none = np.exp(-mean)
        excess, variance = ((observed == 0) - p_none).sum(), (p_none * (1 - p_none)).sum()
        return bool(excess / np.sqrt(variance + 1e-9) < _TOO_EVEN_Z)

    def _are_dates_of_breaks(self, dates: pd.Series) -> bool:
        events = self.years.arrays.population.events
        within = dates.between(self.years.arrays.years[0], self.years.arrays.years[-1] + 1)
        on_a_break = np.floor(dates.reindex(events.place).to_numpy()) == events.year
        return bool(events.place[on_a_break].nunique() > _ON_A_BREAK * within.sum() > 0)
