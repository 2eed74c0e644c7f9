"""Does the break rate follow a variable in a way that the model lacks? The hypotheses to test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from pipefit.datasets.intake.headers import has_word
from pipefit.fitting.breaks.arrays.neighbourhoods import square_of
from pipefit.fitting.breaks.checks.added_terms import ScoreTests
from pipefit.fitting.breaks.checks.hypotheses import Hypothesis, Remedy, indicators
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
class Levels:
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
        own = self.variables.of_tested_pipes(name, values)
        return Bands.of(own, MOST_AREAS if is_area else MOST_LEVELS, edges)

    def _of_variable(self, name: str, values: pd.Series, bands: Bands) -> Hypothesis:
        every, remedies = np.eye(len(bands)), []
        form = self.variables.form_of(name)
        is_area = bands.are_levels and len(bands) > MOST_LEVELS + 1
        if bands.is_numeric and not is_area and len(bands) > 2:
            known = bands.table.value.notna().to_numpy()[:, None]
            centres = bands.table.value.fillna(0).to_numpy(float)
            numbers = values.dropna().to_numpy()
            if form is None:
                line = (centres[:, None] - numbers.mean()) / numbers.std()
                remedies.append(Remedy(np.c_[line * known, ~known], self._add(name, "auto")))
            if form in (None, "auto") and not bands.are_levels and name != "installed":
                scale = np.log if name == "length" else np.asarray
                curve = spline(scale(centres), spline_knots(scale(numbers))) * known
                remedies.append(Remedy(np.c_[curve, ~known], self._add(name, "smooth"), False))
        remedies.append(Remedy(every, self._as_levels(name, bands, is_area)))
        if name == "length" and form == "auto":  # A line is fitted, so a bend is the likeliest.
            ln_length = np.log(bands.table.value.to_numpy(float))[:, None]
            bend = (ln_length - ln_length.mean()) ** [1, 2]
            remedies.insert(0, Remedy(bend, self._add(name, "smooth")))
        design = partial(_of_pipes, bands.code, len(bands))
        noun = {"installed": "year of laying", "length": "length in km"}.get(name, name)
        return Hypothesis(
            check="level",
            against=name,
            design=design,
            remedies=remedies,
            finding=self._ratios(design, [f"pipes whose {noun} is {x}" for x in bands.table.label]),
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
        age = years.year - years.installed[years.pipe]
        edges = AGE_EDGES[(age.min() < AGE_EDGES) & (age.max() >= AGE_EDGES)]
        starts, ends = np.r_[max(age.min(), 0), edges], np.r_[edges - 1, age.max()]
        middles, remedies = (starts + ends)[:, None] / 2, []

        def design(pipe: np.ndarray, year: np.ndarray) -> sparse.csr_array:
            band = np.searchsorted(edges, year - years.installed[pipe], "right")
            return indicators(band, len(starts))

        fading = np.exp(-middles / _EARLY_YEARS)
        if not spec.early_failures and age.min() < 10:
            leaning = self.tests.score(self.tests.added(design(years.pipe, years.year))).gradient
            if (leaning @ fading).max() > 0:
                remedies.append(Remedy(fading, refit_with("breaks", early_failures=True)))
        if spec.ageing != "flexible":
            bend = np.c_[np.log(middles + 5), middles / _TYPICAL_SPAN_YEARS]
            remedies.append(Remedy(bend, refit_with("breaks", ageing="flexible")))
        remedies.append(Remedy(np.eye(len(starts)), self._add("age", "smooth")))
        labels = [f"pipes aged {a:.0f} to {b:.0f} years" for a, b in zip(starts, ends, strict=True)]
        return Hypothesis(
            check="age_shape",
            against="age",
            design=design,
            remedies=remedies,
            finding=self._ratios(design, labels),
            good="The break rate is as the model expects at each age.",
        )

    def _of_ageing(self, name: str, bands: Bands) -> Iterator[Hypothesis]:
        """Each level gets a slope in age, beside a level of its own."""
        years, count = self.tests.years, len(bands)
        busy = np.bincount(bands.code, years.to_pipes @ years.background, count) >= _BREAKS_TO_AGE
        if busy.sum() < 2:
            return
        laid = np.bincount(bands.code, years.installed) / np.bincount(bands.code)
        middle_year = years.year.mean()

        def design(pipe: np.ndarray, year: np.ndarray) -> sparse.csr_array:
            code = bands.code[pipe]
            age = (year - middle_year - years.installed[pipe] + laid[code]) / _TYPICAL_SPAN_YEARS
            entries = np.c_[np.ones(len(age)), age].ravel(), np.c_[code, code + count].ravel()
            return sparse.csr_array((*entries, 2 * np.arange(len(age) + 1)), (len(age), 2 * count))

        levels, slopes = np.hsplit(np.eye(2 * count), 2)
        slopes, labels = slopes[:, busy], bands.table.label[busy].tolist()

        def finding(score: Score) -> str:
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
            remedies=[Remedy(slopes, refit_with("breaks", group_by=group_by))],
            held=np.c_[levels, slopes.sum(1)],
            finding=finding,
            good=f"Pipes age alike at each {name}.",
            instead=partial(self._of_a_local_step, name, bands),
        )

    def _of_a_local_step(self, name: str, bands: Bands) -> Hypothesis:
        """The likeliest step in one level, in one year."""
        years, count = self.tests.years, len(bands)
        recorded = years.arrays.years
        cells = indicators(
            bands.code[years.pipe] * len(recorded) + years.column, count * len(recorded)
        )
        score = self.tests.score(self.tests.added(cells))
        score = score.given(np.kron(np.eye(count), np.ones((len(recorded), 1))))
        score = score.given(np.kron(np.ones((count, 1)), np.eye(len(recorded))))
        steps = score.along(np.kron(np.eye(count), np.tril(np.ones((len(recorded),) * 2))))
        variances = np.diag(steps.variance)
        # With two levels a rise in one is a fall in the other, and works more often lower breaks.
        chi_square = (
            steps.gradient**2 / np.maximum(variances, 1.0) * (1 + 0.05 * (steps.gradient < 0))
        )
        level, first = np.divmod(chi_square.argmax(), len(recorded))
        label, start = bands.table.label[level], int(recorded[first])

        def design(pipe: np.ndarray, year: np.ndarray) -> sparse.csr_array:
            is_in = bands.code[pipe] == level
            return sparse.csr_array(1.0 * np.c_[is_in & (year >= start), is_in, year >= start])

        step, held = np.hsplit(np.eye(3), [1])
        term = state_intervention(f"Change in {label}"[:80], year=start, where={name: [label]})
        return Hypothesis(
            check="ageing_by",
            against=name,
            design=design,
            remedies=[Remedy(step, f"Find out what changed there, and {term}.")],
            held=held,
            finding=lambda score: (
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
            return indicators(0 * pipe, 1, year >= start[pipe])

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
            remedies=[Remedy(np.eye(1), advice)],
            finding=self._ratios(design, [f"pipes that are past their {name}"]),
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
        advice += " Leave out `neighbourhood`." * bool(self.variables.sources.neighbourhood)
        design = partial(_of_pipes, square, len(first))
        ratios = self._ratios(design, [f"pipes in one {side:g} m square of the map"] * len(first))
        yield Hypothesis(
            check="clustering",
            against="place",
            design=design,
            remedies=[
                Remedy(np.eye(wider.max() + 1)[wider], advice),
                Remedy(np.eye(len(first)), advice),
            ],
            finding=lambda score: (
                "Breaks cluster on the map. "
                + ratios(score).replace(
                    f"and pipes in one {side:g} m square of the map", "and those in another"
                )
            ),
            good="Breaks do not cluster on the map beyond what the model allows.",
            is_fixed=True,
        )

    def _ratios(self, design: Callable, labels: list[str]) -> Callable[[Score], str]:
        """Says which columns of a design have the most breaks, and the fewest, against the fit."""

        def finding(score: Score) -> str:
            years = self.tests.years
            members, weight = design(years.pipe, years.year), years.weight[years.pipe]
            seen, expected = ((weight * x) @ members for x in (years.background, years.expected))
            ratio = seen / np.maximum(expected, 1e-9)
            z = score.gradient / np.sqrt(np.maximum(np.diag(score.information), 1.0))
            first, second = sorted([z.argmax(), z.argmin()], key=lambda i: -abs(z[i]))
            text = f"{labels[first]} break {_times(ratio[first])} as often as the model expects"
            if second != first and abs(z[second]) > 1.5:
                text += f", and {labels[second]} break {_times(ratio[second])} as often"
            return f"{text[0].upper()}{text[1:]}."

        return finding


def _of_pipes(code: np.ndarray, count: int, pipe: np.ndarray, _: np.ndarray) -> sparse.csr_array:
    return indicators(code[pipe], count)


def _times(ratio: float) -> str:
    return f"{ratio:.2f} times" if ratio < 2 else f"{ratio:.1f} times"
