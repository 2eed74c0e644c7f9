"""An intervention multiplies the rate of the pipes that it reaches by ratio^share."""

import numpy as np


def in_effect(years: np.ndarray, start: np.ndarray | float, ramp_years: float) -> np.ndarray:
    """Its share in the middle of each year, from 0 to 1. A `start` of NaN is never."""
    return np.nan_to_num(np.clip((years + 0.5 - start) / max(ramp_years, 1e-9), 0, 1))
