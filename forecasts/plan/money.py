"""The two kinds of money: the price year's, in which all is decided, and each year's own."""

from dataclasses import dataclass

import numpy as np

from pipefit.forecasts.costs import Costs


@dataclass(frozen=True)
class Money:
    costs: Costs
    price_year: int

    def escalated(self, price: str, years: np.ndarray | int) -> np.ndarray:
        """A price in these years over its stated value, both in the price year's money."""
        rate = getattr(self.costs.escalation, price)
        return (1 + rate) ** (np.asarray(years, float) - self.price_year)

    def inflated(self, years: np.ndarray | int) -> np.ndarray:
        """What one unit of the price year's money is in each year's own."""
        return (1 + self.costs.inflation) ** (np.asarray(years, float) - self.price_year)
