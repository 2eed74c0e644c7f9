"""Omitted-variable hypotheses: does the break rate follow a variable in a way the model lacks?

Each adds Σ γ_k·[the variable is in band k] to the log rate, or a slope in age for each band, and
states γ = 0. Its alternatives are contrasts of γ: a line, a spline, or a level for every band.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from pipefit.datasets.intake.headers import has_word
from pipefit.fitting.breaks.arrays.neighbourhoods import square_of
from pipefit.fitting.breaks.checks.added_terms import ScoreTests
from pipefit.fitting.breaks.checks.hypotheses import Alternative, Design, Hypothesis, indicators
from pipefit.fitting.breaks.checks.variables import Variables
from pipefit.fitting.breaks.residuals import AGE_EDGES
from pipefit.fitting.breaks.spec import Form
from pipefit.fitting.breaks.terms.attributes import years_of_laying
from pipefit.fitting.diagnostics.advice import refit_with, state_intervention
from pipefit.fitting.diagnostics.bands import Bands
from pipefit.fitting.diagnostics.columns import MOST_AREAS
from pipefit.fitting.diagnostics.score_tests import Score
from pipefit.fitting.inference.covariates import MOST_LEVELS, spline, spline_knots

_OF_AN_AREA = "area|subarea|zone|district|ward|sector|region|dma|neighbou?rhood|id|code"
_OF_PROTECTION = r"retro\w*|anodes?|cathodic|cp|protect\w*"
_EARLY_YEARS, _BREAKS_A_SQUARE, _BREAKS_TO_AGE = (3.0, 8.0), 8, 15
_TYPICAL_SPAN_YEARS = 20.0
"""The unit of age in a slope, which puts slopes on the scale of levels."""


@dataclass(frozen=True)
class OmittedTerms:
    tests: ScoreTests
    variables: Variables

    def hypotheses(self) -> Iterator[Hypothesis]:
        variables = self.variables
        yield self._of_age()
        for name, values in {**variables.in_the_model, **variables.omitted.usable}.items():
            bands = self._bands(name, values)
            if len(bands) > 1 and name not in variables.sources.neighbourhood:
                yield self._of_variable(name, values, bands)
            if variables.could_group_by(name) and bands.are_levels and len(bands) <= MOST_LEVELS:
                yield from self._of_ageing(name, bands)
        for name, dates in variables.omitted.dates.items():
            yield from self._of_own_date(name, np.ceil(dates.to_numpy()[variables.listed_row]))
        if variables.middles is not None:
            yield from self._of_the_map(variables.middles)

    def _bands(self, name: str, values: pd.Series) -> Bands:
        """Of the pipes under test."""
        is_area = values.nunique() <= MOST_AREAS and has_word(name, _OF_AN_AREA)
        edges = years_of_laying(values.to_numpy()) if name == "installed" else None
        tested, years = values.iloc[self.variables.listed_row], self.tests.years
        # A removed pipe has a year of laying and a length of its own.
        if own := {"installed": "installed", "length": "length_km"}.get(name):
            tested = years.arrays.population.pipes[own].iloc[years.places]
        return Bands.of(tested, MOST_AREAS if is_area else MOST_LEVELS, edges)

    def _of_variable(self, name: str, values: pd.Series, bands: Bands) -> Hypothesis:
        every, alternatives = np.eye(len(bands)), []
        form = self.variables.form_of(name)
        is_area = bands.are_levels and len(bands) > MOST_LEVELS + 1
        if bands.is_numeric and not is_area and len(bands) > 2:
            known = bands.table.value.notna().to_numpy()[:, None]
            centres = bands.table.value.fillna(0).to_numpy(float)
            numbers = values.dropna().to_numpy()
            if form is None:
                line = (centres[:, None] - numbers.mean()) / numbers.std()
                advice = self._add(name, "auto")
                alternatives.append(Alternative(np.c_[line * known, ~known], advice))
            if form in (None, "auto") and not bands.are_levels and name != "installed":
                scale = np.log if name == "length" else np.asarray
                curve = spline(scale(centres), spline_knots(scale(numbers))) * known
                advice = self._add(name, "smooth")
                alternatives.append(Alternative(np.c_[curve, ~known], advice, is_tested=False))
        alternatives.append(Alternative(every, self._as_levels(name, bands, is_area)))
        if name == "length" and form == "auto":  # A line is fitted, so a curve is likeliest.
            ln_length = np.log(bands.table.value.to_numpy(float))[:, None]
            curvature = (ln_length - ln_length.mean()) ** [1, 2]
            alternatives.insert(0, Alternative(curvature, self._add(name, "smooth")))
        design = _fixed_design(bands.code, len(bands))
        noun = {"installed": "year of laying", "length": "length in km"}.get(name, name)
        labels = [f"pipes whose {noun} is {label}" for label in bands.table.label]
        return Hypothesis(
            check="level",
            against=name,
            design=design,
            alternatives=alternatives,
            describe=self._ratios(design, labels),
            good=f"The break rate is as the model expects at each {noun}.",
            is_fixed=True,
        )

    def _add(self, name: str, form: Form) -> str:
        """The advice to fit a variable, beside the attributes that are fitted already."""
        forms = {**self.variables.sources.attributes, name: form}
        are_plain = set(forms.values()) == {"auto"}
        return refit_with("breaks", attributes=list(forms) if are_plain else forms)

    def _as_levels(self, name: str, bands: Bands, is_area: bool) -> str:
        spec = self.variables.spec
        if name == "installed" and not spec.vintage:
            return refit_with("breaks", vintage=True)
        if name == "group":
            return refit_with("breaks", pool=False) + " Check any prior on `rate` or `n0` too."
        if is_area:
            others = self.variables.sources.neighbourhood
            return self._with_areas(neighbourhood=list(dict.fromkeys([*others, name])))
        is_new_in_words = not bands.is_numeric and self.variables.form_of(name) is None
        return self._add(name, "auto" if is_new_in_words else "categories")

    def _with_areas(self, **keys: object) -> str:
        more = {} if self.variables.spec.pipe_effects else {"pipe_effects": True}
        return refit_with("breaks", **keys, **more)

    def _of_age(self) -> Hypothesis:
        years, spec = self.tests.years, self.variables.spec
        age = years.age
        edges = AGE_EDGES[(age.min() < AGE_EDGES) & (age.max() >= AGE_EDGES)]
        starts, ends = np.r_[max(age.min(), 0), edges], np.r_[edges - 1, age.max()]
        middles, alternatives = (starts + ends)[:, None] / 2, []

        def design(pipe: np.ndarray, year: np.ndarray) -> sparse.csr_array:
            band = np.searchsorted(edges, year - years.installed[pipe], "right")
            return indicators(band, len(starts))

        fading = np.exp(-middles / _EARLY_YEARS)
        if not spec.early_failures and age.min() < 10:
            gradient = self.tests.score(self.tests.added(design(years.pipe, years.year))).gradient
            if (gradient @ fading).max() > 0:
                alternatives.append(Alternative(fading, refit_with("breaks", early_failures=True)))
        if spec.ageing != "flexible":
            curvature = np.c_[np.log(middles + 5), middles / _TYPICAL_SPAN_YEARS]
            alternatives.append(Alternative(curvature, refit_with("breaks", ageing="flexible")))
        alternatives.append(Alternative(np.eye(len(starts)), self._add("age", "smooth")))
        labels = [f"pipes aged {a:.0f} to {b:.0f} years" for a, b in zip(starts, ends, strict=True)]
        return Hypothesis(
            check="age_shape",
            against="age",
            design=design,
            alternatives=alternatives,
            describe=self._ratios(design, labels),
            good="The break rate is as the model expects at each age.",
        )

    def _of_ageing(self, name: str, bands: Bands) -> Iterator[Hypothesis]:
        """Each level gets a slope in age, beside a level of its own."""
        years, count = self.tests.years, len(bands)
        breaks = np.bincount(bands.code, years.to_pipes @ years.background, count)
        has_enough = breaks >= _BREAKS_TO_AGE
        if has_enough.sum() < 2:
            return
        laid = np.bincount(bands.code, years.installed) / np.bincount(bands.code)
        middle_year = years.year.mean()

        def design(pipe: np.ndarray, year: np.ndarray) -> sparse.csr_array:
            code = bands.code[pipe]
            age = (year - middle_year - years.installed[pipe] + laid[code]) / _TYPICAL_SPAN_YEARS
            return indicators(code, 2 * count) + indicators(code + count, 2 * count, age)

        levels, slopes = np.hsplit(np.eye(2 * count), 2)
        slopes, labels = slopes[:, has_enough], bands.table.label[has_enough].tolist()

        def describe(score: Score) -> str:
            rates = score.along(slopes).estimate / _TYPICAL_SPAN_YEARS
            return (
                f"Breaks grow with age by {np.ptp(rates):.1%} a year more where {name} is "
                f"{labels[rates.argmax()]} than where it is {labels[rates.argmin()]}."
            )

        group_by = [*self.variables.sources.group_by, name]
        yield Hypothesis(
            check="ageing_by",
            against=name,
            design=design,
            alternatives=[Alternative(slopes, refit_with("breaks", group_by=group_by))],
            nuisance=np.c_[levels, slopes.sum(1)],
            describe=describe,
            good=f"Pipes age alike at each {name}.",
            instead=partial(self._of_a_local_step, name, bands),
        )

    def _of_a_local_step(self, name: str, bands: Bands) -> Hypothesis:
        """The likeliest step in one level, in one year."""
        years, count = self.tests.years, len(bands)
        recorded, length = years.arrays.years, len(years.arrays.years)
        cells = indicators(bands.code[years.pipe] * length + years.column, count * length)
        of_levels = np.kron(np.eye(count), np.ones((length, 1)))
        of_years = np.kron(np.ones((count, 1)), np.eye(length))
        score = self.tests.score(self.tests.added(cells)).given(of_levels).given(of_years)
        steps = score.along(np.kron(np.eye(count), np.tri(length)))
        chi_square = steps.gradient**2 / np.maximum(np.diag(steps.variance), 1.0)
        # With two levels a rise in one is a fall in the other, and works more often lower breaks.
        chi_square[steps.gradient < 0] *= 1.05
        level, first = np.divmod(chi_square.argmax(), length)
        label, start = bands.table.label[level], int(recorded[first])

        def design(pipe: np.ndarray, year: np.ndarray) -> sparse.csr_array:
            is_in = bands.code[pipe] == level
            return sparse.csr_array(1.0 * np.c_[is_in & (year >= start), is_in, year >= start])

        step, nuisance = np.hsplit(np.eye(3), [1])
        term = state_intervention(f"Change in {label}"[:80], year=start, where={name: [label]})
        return Hypothesis(
            check="ageing_by",
            against=name,
            design=design,
            alternatives=[Alternative(step, f"Find out what changed there, and {term}.")],
            nuisance=nuisance,
            describe=lambda score: (
                f"From {start}, pipes whose {name} is {label} break about "
                f"{_times(np.exp(score.along(step).estimate[0]))} as often as before, "
                "against the rest."
            ),
            good="",
        )

    def _of_own_date(self, name: str, start: np.ndarray) -> Iterator[Hypothesis]:
        """`start` is each pipe's first whole year after its date."""
        years = self.tests.years
        if not ((start > years.arrays.years[0]) & (start <= years.arrays.years[-1])).any():
            return

        def design(pipe: np.ndarray, year: np.ndarray) -> sparse.csr_array:
            return indicators(np.zeros_like(pipe), 1, year >= start[pipe])

        advice = f"If it is the date of works, {state_intervention(name[:80], column=name)}."
        if has_word(name, _OF_PROTECTION):
            advice = (
                "If it is the date of a retrofit, give the pipes "
                f'`columns={{"retrofitted": "{name}"}}` in a `pipefit.Source` (in a study, under '
                "[pipes])."
            )
        yield Hypothesis(
            check="level",
            against=name,
            design=design,
            alternatives=[Alternative(np.eye(1), advice)],
            describe=self._ratios(design, [f"pipes that are past their {name}"]),
            good=f"The break rate does not change at each pipe's {name}.",
        )

    def _of_the_map(self, middles: np.ndarray) -> Iterator[Hypothesis]:
        """The finest squares, by doubling, that have breaks enough to test."""
        most = min(self.tests.information.sum() / _BREAKS_A_SQUARE, MOST_AREAS)
        extent = np.ptp(np.nanquantile(middles, [0.02, 0.98], axis=0), axis=0).max()
        if most < 4 or not extent > 0:
            return
        side = float(f"{extent / 48:.1g}")
        while (square := square_of(middles, side)[self.variables.listed_row]).max() >= most:
            side *= 2
        if (self.variables.sources.neighbourhood_m or np.inf) <= side:
            return  # The model has an effect for each already.
        first, square = np.unique(square, return_index=True, return_inverse=True)[1:]
        wider = square_of(middles, 2 * side)[self.variables.listed_row][first]
        advice = self._with_areas(neighbourhood_m=round(side) if side >= 10 else side)
        if self.variables.sources.neighbourhood:
            advice += " Leave out `neighbourhood`."
        design = _fixed_design(square, len(first))
        label = f"pipes in one {side:g} m square of the map"

        def describe(score: Score) -> str:
            ratios = self._ratios(design, [label] * len(first))(score)
            ratios = ratios.replace(f"and {label}", "and those in another")
            return f"Breaks cluster on the map. {ratios}"

        contrasts = np.eye(wider.max() + 1)[wider], np.eye(len(first))
        yield Hypothesis(
            check="clustering",
            against="place",
            design=design,
            alternatives=[Alternative(each, advice) for each in contrasts],
            describe=describe,
            good="Breaks do not cluster on the map beyond what the model allows.",
            is_fixed=True,
        )

    def _ratios(self, design: Design, labels: list[str]) -> Callable[[Score], str]:
        """Says which columns of a design have the most breaks, and the fewest, against the fit."""

        def describe(score: Score) -> str:
            years = self.tests.years
            members, weight = design(years.pipe, years.year), years.weight[years.pipe]
            observed = (weight * years.background) @ members
            ratio = observed / np.maximum((weight * years.expected) @ members, 1e-9)
            z = score.gradient / np.sqrt(np.maximum(np.diag(score.information), 1.0))
            first, second = sorted([z.argmax(), z.argmin()], key=lambda i: -abs(z[i]))
            text = f"{labels[first]} break {_times(ratio[first])} as often as the model expects"
            if second != first and abs(z[second]) > 1.5:
                text += f", and {labels[second]} break {_times(ratio[second])} as often"
            return f"{text[0].upper()}{text[1:]}."

        return describe


def _fixed_design(code: np.ndarray, count: int) -> Design:
    return lambda pipe, year: indicators(code[pipe], count)


def _times(ratio: float) -> str:
    return f"{ratio:.2f} times" if ratio < 2 else f"{ratio:.1f} times"
