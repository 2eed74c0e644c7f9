"""Borrow priors from a fit of any parts, in Python or by a study's `prior_fit`."""

from collections.abc import Sequence
from typing import Any, Self

from pydantic import model_validator

from pipefit.datasets.settings import Names, Settings, StudyPath
from pipefit.fitting.inference.priors import Stated
from pipefit.fitting.inference.stated_priors import stated_prior
from pipefit.fitting.results import borrowing
from pipefit.fitting.results.fit import FitRecord, group_name
from pipefit.toolkit import saved
from pipefit.toolkit.parameter_names import in_full, part_with


class BorrowingKeys(Settings):
    """The keys with which a section takes its priors from another utility's fit."""

    prior_fit: FitRecord | StudyPath | None = None
    prior_group: str | int | None = None
    prior_parameters: Names = []

    def _lacking(self) -> dict[str, list[str]]:
        lacking = super()._lacking()
        if self.prior_fit is None:
            lacking["`prior_fit`"] = ["prior_group", "prior_parameters"]
        return lacking

    @model_validator(mode="after")
    def _says_what_to_borrow(self) -> Self:
        if self.prior_fit is not None and not self.prior_parameters:
            raise ValueError("`prior_fit` needs `prior_parameters`: the names of those to borrow")
        return self


def borrowed(section: str, keys: BorrowingKeys, analyses: Sequence[str]) -> dict[str, Stated]:
    """The priors that a section's keys ask for, from a fit of these analyses."""
    if keys.prior_fit is None:
        return {}
    lenders = saved.fits(section, [keys.prior_fit], analyses, None)
    records = [lenders[analysis] for analysis in analyses if analysis in lenders]
    priors = as_priors(records, keys.prior_parameters, keys.prior_group, borrowing.WIDENING)
    return {name: stated_prior(prior) for name, prior in priors.items()}


def as_priors(
    records: Sequence[FitRecord], names: Sequence[str], group: object, widen: float
) -> dict[str, Any]:
    """Under the names that `priors` takes."""
    located, priors = [part_with(records, name) for name in names], dict[str, Any]()
    for record in records:
        if own := list(dict.fromkeys(name for part, name in located if part is record)):
            chosen = None if group is None else group_name(group, record.groups)
            lent = borrowing.as_priors(record, own, chosen, widen)
            priors |= {in_full(name, record, records): prior for name, prior in lent.items()}
    return priors
