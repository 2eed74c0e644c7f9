"""The public classes: fits, their answers and the report.

They load together, since `Fit._of` must know every kind of fit.
"""

from pipefit.toolkit.breaks import BreakFit
from pipefit.toolkit.degradation import DegradationFit
from pipefit.toolkit.durability import DurabilityFit
from pipefit.toolkit.holidays import HolidayFit

__all__ = ["BreakFit", "DegradationFit", "DurabilityFit", "HolidayFit"]
