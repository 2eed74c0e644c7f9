"""Regression on a pipe's material, diameter and named columns: Σ coefficient · attribute.

Each column enters as a line, as categories or as a spline, centred on its group's mean.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pipefit.datasets.errors import InputError
from pipefit.datasets.intake.labels import UNKNOWN
from pipefit.fitting.breaks.arrays.network import Columns, NetworkArrays, PipeArrays, Traits
from pipefit.fitting.breaks.spec import Form
from pipefit.fitting.breaks.terms.component import Described, Labelled, P, PipeComponent
from pipefit.fitting.breaks.terms.context import UnseenPipes
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference import pooling
from pipefit.fitting.inference.covariates import MOST_LEVELS, band_edges, spline, spline_knots
from pipefit.fitting.inference.hierarchy import Effect, Values
from pipefit.fitting.inference.priors import Z90
from pipefit.fitting.results.details import Kept

NAMED = "attribute "
_FEWEST_PIPES, _FEWEST_IF_STATED, _BAND_YEARS = 20, 5, 5
_OWN_COLUMNS = {"installed": "installed", "length": "ln_length_m"}


@dataclass(frozen=True)
class Attribute:
    name: str
    reason: str
    """What it counts towards when a pipe's risk is explained."""
    prior_sd: float
    column: str
    """One of pipefit's own, such as `material`, or `attribute` and the name that the user gave."""
    level: str | None = None
    """The category that it marks. With none, it is the number itself, or marks its absence."""
    mean: float | None = None
    per_unit: float = 1.0
    """What its coefficient is multiplied by to be in the user's unit."""
    group_means: Sequence[float] = ()
    edges: list[float] = field(default_factory=list)
    knots: list[float] = field(default_factory=list)
    place: int = 0
    """Of a number that is cut into bands, or is a spline: the band or the knot that this is."""

    @property
    def is_one_of_several(self) -> bool:
        return self.level is not None or bool(self.edges or self.knots)

    def parameter(self, reference: "Attribute | None") -> Parameter:
        reach = Z90 * self.prior_sd * self.per_unit
        unit = "ln ratio" if self.mean is None else "ln ratio per unit"
        if reference:
            reach, unit = np.sqrt(2) * reach, f"ln ratio to {reference.name.removeprefix(NAMED)}"
        meaning = f"effect of {self.name.removeprefix(NAMED)}"
        return Parameter(self.name, (-reach, reach), unit=unit, meaning=meaning)

    def of(self, pipes: pd.DataFrame, extra: pd.DataFrame, group: np.ndarray) -> np.ndarray:
        """Its value for each pipe, about the mean of the pipe's group."""
        column = _column(self.column, pipes, extra)
        if self.level is not None:
            values = column.astype("str") == self.level
        elif self.edges:
            values = (column * 0 + np.searchsorted(self.edges, column, "right")) == self.place
        elif self.knots:
            weights = spline(column.fillna(0).to_numpy(), np.array(self.knots))[:, self.place]
            values = (column * 0 + weights).fillna(0)
        elif self.mean is None:
            values = column.isna()
        else:
            values = ((column - self.mean) * self.per_unit).fillna(0)
        centre = np.array(self.group_means)[group] if self.group_means else 0
        return values.to_numpy(float) - centre


def _column(name: str, pipes: pd.DataFrame, extra: pd.DataFrame) -> pd.Series:
    if name.startswith(NAMED):
        return extra[name.removeprefix(NAMED)]
    if name == "ln_length_m":  # Rounded, so that alike pipes can still share a row.
        return np.log(1000 * pipes.length_km).round(1)
    return np.log(pipes.diameter_mm) if name == "ln_diameter" else pipes[name]


def years_of_laying(installed: np.ndarray) -> np.ndarray:
    """The edges of their bands."""
    return np.unique(installed // _BAND_YEARS * _BAND_YEARS)[1:]


class PipeAttributes(PipeComponent):
    def __init__(self, on: bool, forms: Mapping[str, Form]) -> None:
        """Where it is not `on`, it has only the attributes that have `forms`."""
        self._is_on, self._forms = on, forms
        self.attributes: list[Attribute] = []

    def pipe_columns(self, pipes: pd.DataFrame, extra: pd.DataFrame) -> Columns:
        """Pipes that agree in these are of one kind, and `of_pipes` reads only that."""
        names = list(_stated(self._forms, extra, self._is_on))
        if self._is_on:
            names += ["material", "diameter_mm"]
        return {name: _column(name, pipes, extra).to_numpy() for name in names}

    def bind(self, arrays: NetworkArrays) -> None:
        if isinstance(arrays, PipeArrays):
            stated = _stated(self._forms, arrays.population.extra, self._is_on)
            self.attributes, self._of_kinds = _found_in(arrays, self._is_on, stated)

    def declare(self, unknowns: Unknowns) -> None:
        if not self.attributes:
            return
        dims, count = ("attribute",), len(self.attributes)
        unknowns.coords["attribute"] = [each.name for each in self.attributes]
        own, basis = {}, np.eye(count)
        for j, (each, first) in enumerate(zip(self.attributes, self._references(), strict=True)):
            if j == first:
                continue
            parameter = each.parameter(None if first is None else self.attributes[first])
            prior = unknowns.share(
                parameter, "attributes", place=j, reference=first, factor=1 / each.per_unit
            )
            if each.name in unknowns.stated:
                own[j] = pooling.under_own_prior("attributes", j, count, prior, dims=dims)
                if first is not None:  # Its prior is of the difference.
                    basis[j, first] = 1
        rest = [j for j in range(count) if j not in own]
        sd = np.array([self.attributes[j].prior_sd for j in rest])
        effect = Effect(
            "attributes", dims, sd, basis=sparse.csr_array(basis[:, rest]) if own else None
        )
        unknowns.effects += pooling.joined("attributes", effect if rest else None, own, count)

    def _references(self) -> list[int | None]:
        """For a category, a band or a knot: the place of its column's first, if there are others.

        The records show only how these differ, since the level would take up a change in them all.
        """
        columns = [each.column if each.is_one_of_several else None for each in self.attributes]
        return [columns.index(c) if c and columns.count(c) > 1 else None for c in columns]

    def of_pipes(self, p: P, pipes: Traits, xp: Any) -> Any:
        if "attributes" not in p:
            return 0.0
        coefficients, kind = p["attributes"][..., None, :], pipes.columns["kind"]
        if len(kind) < len(self._of_kinds):  # A few pipes of very many.
            return (coefficients * self._of_kinds[kind]).sum(-1)
        return (coefficients * self._of_kinds).sum(-1)[..., kind]

    def reasons(self, p: P, pipes: Traits) -> dict[str, np.ndarray]:
        effects: dict[str, np.ndarray] = {}
        for j, each in enumerate(self.attributes):
            effect = p["attributes"][j] * self._of_kinds[pipes.columns["kind"], j]
            effects[each.reason] = effects.get(each.reason, 0.0) + effect
        return effects

    def summarise_pipes(self, values: Values, group_weights: np.ndarray) -> Described:
        return {
            each.name: (values["attributes"][:, j] * each.per_unit, "ln ratio")
            for j, each in enumerate(self.attributes)
        }

    def save_draws(self, values: Values, ln_rate_when_new: np.ndarray) -> Kept:
        latent = xr.Dataset()
        if self.attributes:
            latent["attributes"] = ("kept_draw", "attribute"), values["attributes"]
        return Kept({"attributes": [asdict(each) for each in self.attributes]}, latent=latent)

    def restore(self, kept: Kept) -> None:
        self.attributes = [Attribute(**saved) for saved in kept.settings.get("attributes", [])]

    @property
    def named(self) -> list[str]:
        """The user's own columns that it reads."""
        used = dict.fromkeys(each.column for each in self.attributes)
        return [name.removeprefix(NAMED) for name in used if name.startswith(NAMED)]

    def for_new_pipes(self, unseen: UnseenPipes) -> Labelled:
        if not self.attributes:
            return {}
        kinds = unseen.kinds, unseen.kind_extra, unseen.kind_group
        self._of_kinds = np.transpose([each.of(*kinds) for each in self.attributes])
        return {"attributes": (("attribute",), unseen.kept.latent["attributes"].to_numpy())}


def _stated(forms: Mapping[str, Form], extra: pd.DataFrame, is_on: bool) -> dict[str, Form]:
    """The columns that the user asked for, each with its form."""
    named = {NAMED + name: forms.get(name, "auto") for name in extra if is_on or name in forms}
    own = {column: forms.get(name, "auto") for name, column in _OWN_COLUMNS.items()}
    return named | {column: form for column, form in own.items() if form != "auto"}


def _found_in(
    arrays: PipeArrays, with_usual: bool, stated: Mapping[str, Form]
) -> tuple[list[Attribute], np.ndarray]:
    """Those that vary, and their values (kind, attribute).

    Values are about their group's mean, so that the group's level stays its average rate.
    """
    pipes, extra = arrays.population.pipes, arrays.population.extra
    kind, group = arrays.each.traits.columns["kind"], arrays.each.traits.group
    first = np.unique(kind, return_index=True)[1]
    count, km = np.bincount(kind), np.bincount(kind, pipes.length_km * pipes.weight)
    group, found, columns = group[first], [], []
    pipes, extra = pipes.iloc[first], extra.iloc[first]

    def add(term: Attribute) -> None:
        term_values = term.of(pipes, extra, group)
        mean = np.bincount(group, term_values * km) / np.maximum(np.bincount(group, km), 1e-300)
        if np.abs(centred := term_values - mean[group]).max() > 1e-9:
            found.append(replace(term, group_means=mean.tolist()))
            columns.append(centred)

    def categories(name: str, reason: str, sd: float, fewest: int = _FEWEST_PIPES) -> None:
        labels = _column(name, pipes, extra).to_numpy()
        totals = pd.DataFrame({"km": km, "pipes": count}).groupby(labels).sum()
        for level in totals[totals.pipes >= fewest].nlargest(MOST_LEVELS, "km").index:
            add(Attribute(f"{name}={level}", reason, sd, name, str(level)))

    def number(name: str, reason: str, form: Form = "auto") -> None:
        of_pipes = _column(name, pipes, extra).iloc[kind]
        if of_pipes.nunique() > 1:
            for each in _of_a_number(name, reason, of_pipes, form):
                add(each)
            if of_pipes.isna().sum() >= _FEWEST_PIPES:
                add(Attribute(f"{name}={UNKNOWN}", reason, 0.5, name))

    if with_usual:
        categories("material", "kind", 1.0)
        number("ln_diameter", "diameter")
    for name, form in stated.items():
        reason = f" {name.removeprefix(NAMED)}" if name.startswith(NAMED) else "kind"
        if _column(name, pipes, extra).dtype.kind == "f":
            number(name, reason, form)
        elif form == "smooth":
            raise InputError(
                f'attributes: {reason.strip()} holds words, so it cannot be "smooth". Write '
                '"categories", or correct the column.'
            )
        elif form == "categories":
            categories(name, reason, 1.0, _FEWEST_IF_STATED)
        else:
            categories(name, reason, 0.5)
    return found, np.array(columns).reshape(len(found), len(first)).T


def _of_a_number(name: str, reason: str, of_pipes: pd.Series, form: Form) -> list[Attribute]:
    values = of_pipes.dropna().to_numpy()
    if form == "auto":
        return [Attribute(name, reason, 0.5, name, None, of_pipes.mean(), 1 / of_pipes.std())]
    if form == "smooth":
        knots = spline_knots(values).tolist()
        return [
            Attribute(f"{name} at {knot:g}", reason, 1.0, name, knots=knots, place=i)
            for i, knot in enumerate(knots)
        ]
    edges = (years_of_laying if name == "installed" else band_edges)(values).tolist()
    if not edges:
        return []
    bands = pd.Series(values).groupby(np.searchsorted(edges, values, "right")).agg(["min", "max"])
    found = []
    for i, low, high in bands.itertuples():
        label = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        found.append(Attribute(f"{name}={label}", reason, 1.0, name, edges=edges, place=int(i)))
    return found
