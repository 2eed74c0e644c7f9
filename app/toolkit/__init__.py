"""The public classes: fits, their answers and the report.

They load together, since `Fit._of` must know every kind of fit.
"""

from pipefit.toolkit.breaks.fit import BreakFit
from pipefit.toolkit.degradation.fit import DegradationFit
from pipefit.toolkit.durability.fit import DurabilityFit
from pipefit.toolkit.holidays.fit import HolidayFit

__all__ = ["BreakFit", "DegradationFit", "DurabilityFit", "HolidayFit"]
