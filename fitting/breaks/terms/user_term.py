"""A user's `Term` as a component of the model."""

from typing import Any

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError, listing
from pipefit.fitting.breaks.arrays.network import Columns, PipeArrays, Traits
from pipefit.fitting.breaks.terms import user_formula
from pipefit.fitting.breaks.terms.component import P, PipeComponent
from pipefit.fitting.breaks.terms.design import Design
from pipefit.fitting.breaks.terms.parameter import ModelParameter, Parameter
from pipefit.fitting.breaks.terms.term import Term
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.breaks.terms.user_formula import column_of
from pipefit.fitting.inference import namespaces
from pipefit.fitting.inference.namespaces import NUMPY

_OF_USER = "user "
"""Keeps the names of its columns apart from those of the built-in components."""


class UserTerm(PipeComponent):
    is_linear = False

    def __init__(self, term: Term) -> None:
        self.term, self.name = term, type(term).__name__
        parameters = term.parameters if isinstance(term.parameters, list | tuple) else ()
        if not parameters or not all(isinstance(each, Parameter) for each in parameters):
            raise InputError(
                f"The term {self.name} needs `parameters`: a list of `pipefit.Parameter`."
            )
        self.parameters = [ModelParameter.of_user(each) for each in parameters]
        self.dates = [column_of(name) for name in term.dates]
        self.reason = f" {term.columns[0]}" if term.columns else None
        self.jumps_in: list[str] = []
        """The parameters in which its formula is not continuous."""
        self._fixed: dict[str, float] = {}

    def pipe_columns(self, pipes: pd.DataFrame, extra: pd.DataFrame) -> Columns:
        return {_OF_USER + name: pipes[column_of(name)].to_numpy() for name in self.term.columns}

    def declare(self, unknowns: Unknowns) -> None:
        """Its formulas are first tested on the records, at values that the priors find likely."""
        arrays = unknowns.arrays
        columns = self._columns(arrays.patterns.traits) if isinstance(arrays, PipeArrays) else {}
        dates = {name: arrays.strata.dates[column_of(name)][:, 0] for name in self.term.dates}
        formulas = user_formula.of(self.term, columns, dates, arrays.years)
        priors = {each.name: each.given(unknowns.stated) for each in self.parameters}
        user_formula.check_finite(formulas, priors)
        user_formula.check_element_by_element(formulas, priors)
        self._fixed = {name: prior.low for name, prior in priors.items() if prior.fixed}
        steps = {name: user_formula.difference_step(formulas, priors, name) for name in priors}
        self.jumps_in = [name for name, step in steps.items() if not step]
        for parameter in self.parameters:
            unknowns.add(parameter, optional=True, difference_step=steps[parameter.name])

    def of_pipes(self, p: P, pipes: Traits, xp: Any) -> Any:
        return self._evaluate("of_pipes", p, [self._columns(pipes)], xp)

    def of_years(self, p: P, design: Design, xp: Any) -> Any:
        return self._in_years("of_years", p, [design.years], design, xp)

    def of_strata(self, p: P, design: Design, xp: Any) -> Any:
        if not set(self.dates) <= set(design.dates):  # Pipes that are only imagined have none.
            return 0.0
        dates = {name: design.date(column_of(name)) for name in self.term.dates}
        return self._in_years("of_tracks", p, [dates, design.years], design, xp)

    def _columns(self, pipes: Traits) -> Columns:
        return {name: pipes.columns[_OF_USER + name] for name in self.term.columns}

    def _in_years(self, method: str, p: P, arguments: list, design: Design, xp: Any) -> Any:
        part = self._evaluate(method, p, arguments, xp)
        if design.is_forecast and np.isnan(part).any():
            is_blank = np.isnan(part + 0 * design.years).reshape(-1, len(design.years)).any(0)
            raise InputError(
                f"{self.name}.{method} is not a number in {listing(design.years[is_blank], 3)}.",
                advice="It must have a value in every year that is forecast.",
            )
        return part

    def _evaluate(self, method: str, p: P, arguments: list, xp: Any) -> Any:
        if not user_formula.is_written(self.term, method):
            return 0.0
        own = {each.name: p[each.name] for each in self.parameters}
        for name, value in self._fixed.items():  # A search only comes near a fixed value.
            own[name] = 0 * own[name] + value
        xp = NUMPY if xp is NUMPY else namespaces.symbolic()
        return user_formula.call(self.term, method, own, *arguments, xp)
