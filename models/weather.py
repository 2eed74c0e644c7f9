"""Yearly weather indices. The break paper names them without defining them; these are pipefit's."""

import numpy as np


def freezing_index(daily_mean_c: np.ndarray) -> float:
    """Degree-days below 0 °C."""
    return float(np.maximum(-daily_mean_c, 0).sum())


def daylight_hours(latitude: float, day_of_year: np.ndarray) -> np.ndarray:
    declination = 0.409 * np.sin(2 * np.pi * day_of_year / 365 - 1.39)
    cosine = -np.tan(np.radians(latitude)) * np.tan(declination)
    return 24 / np.pi * np.arccos(np.clip(cosine, -1, 1))


def thornthwaite_mm(monthly_c: np.ndarray, daylight: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Potential evapotranspiration in each of a year's twelve months."""
    warm = np.maximum(monthly_c, 0)
    heat = max(((warm / 5) ** 1.514).sum(), 1e-9)
    exponent = 6.75e-7 * heat**3 - 7.71e-5 * heat**2 + 1.792e-2 * heat + 0.49239
    return 16 * (daylight / 12) * (days / 30) * (10 * warm / heat) ** exponent
