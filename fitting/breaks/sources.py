"""The user's own tables behind a fit of breaks, and the arguments that said how to use them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.intake.table import Table
from pipefit.fitting.breaks.spec import Form


@dataclass(frozen=True, kw_only=True)
class Sources:
    log: Table
    """Or the table of yearly counts."""
    inventory: Inventory | None
    group_by: Sequence[str]
    attributes: Mapping[str, Form]
    neighbourhood: Sequence[str]
    neighbourhood_m: float | None
    is_dated: bool
    """Most breaks are known to the month or the day."""
