"""Cut a variable into the levels or bands by which residuals are grouped."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipefit.datasets.intake.labels import UNKNOWN
from pipefit.fitting.inference.covariates import MOST_LEVELS, band_edges


@dataclass(frozen=True)
class Bands:
    code: np.ndarray
    """The band of each value."""
    table: pd.DataFrame
    """For each band its `value`: a label, a number, or the mean of the numbers in it. Then its
    `first` and `last` number, and its `label` in words. Unknown values come last."""

    @classmethod
    def of(
        cls, values: pd.Series, most: int = MOST_LEVELS, edges: np.ndarray | None = None
    ) -> "Bands":
        """Up to `most` distinct numbers are levels. More are cut at `edges`, or at quantiles."""
        if values.dtype.kind not in "iuf":
            code, levels = pd.factorize(values.astype("str"), sort=True)
            names = [*levels, UNKNOWN] if (code < 0).any() else list(levels)
            table = pd.DataFrame({"value": names, "first": np.nan, "last": np.nan, "label": names})
            return cls(code % len(names), table)
        numbers = values.to_numpy(float)
        edges = band_edges(numbers, most) if edges is None else edges
        place = np.searchsorted(edges, numbers, "right")
        place[np.isnan(numbers)] = len(edges) + 1
        code = pd.factorize(place, sort=True)[0]
        table = pd.Series(numbers).groupby(code).agg(value="mean", first="min", last="max")
        table["value"] = table.value.mask(table["first"] == table["last"], table["first"])
        table["label"] = list(map(_label, table["first"], table["last"]))
        return cls(code, table)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def is_numeric(self) -> bool:
        return bool(self.table["first"].notna().any())

    @property
    def are_levels(self) -> bool:
        """Each band is one value."""
        return not (self.table["first"] < self.table["last"]).any()


def _label(first: float, last: float) -> str:
    if np.isnan(first):
        return UNKNOWN
    low, high = (f"{x:.0f}" if x % 1 == 0 or abs(x) >= 100 else f"{x:.3g}" for x in (first, last))
    return low if low == high else f"{low} to {high}"
