"""The unit of each column of the output tables. `$` stands for the study's currency."""

import re

_LIMITS = ("lower", "upper", "mean", "median")
_OF_LIMITS = {
    "breaks": "forecast forecast_totals fitted protection renewal_years jobs cement_failures "
    "forecast_review",
    "$ per km": "strategies cost_curves",
    "$": "budget plan_need plan_doubts",
    "share": "pipes lifetimes priorities exceedance exceedance_total exceedance_curves "
    "exceedance_families calibration",
    "years": "lives core_readings",
    "per 100 km": "plan_target",
}
"""The tables in which `lower`, `upper`, `mean` and `median` have each unit."""
_BY_NAME = {
    r".*_per_100_km|at_chance": "per 100 km",
    r"risky_per_km": "per km",
    r"(.*_)?year|installed|replace_(lower|upper)": "year",
    r"(.*_)?km": "km",
    r".*_m": "m",
    r".*_mm": "mm",
    r".*_m2": "m²",
    r"chance|p_.*|probability.*|.*_share|share_.*": "share",
    r"coverage|could_move|any_family|frequency|hazard": "share",
    r".*voltage|safe_(lower|upper)": "V",
    r"(mean_)?age(_from|_to)?|years(_to_renew)?|life": "years",
    r"(expected_)?breaks.*|expected_(lower|upper)|crps": "breaks",
    r".*cost.*|saving.*|regret|evpi.*": "$",
    r"yearly_budget|break_even_price|repair|protection|replacement": "$",
    r".*works(_nominal)?|committed|replacement_value|margin_.*|for_chance": "$",
}


def of(table: str, column: str) -> str:
    """Empty for a count, a ratio, text, or a column whose unit varies by row."""
    if table == "capture":
        return "share"
    if column in _LIMITS:
        return next((unit for unit, tables in _OF_LIMITS.items() if table in tables.split()), "")
    unit = next((unit for name, unit in _BY_NAME.items() if re.fullmatch(name, column)), "")
    if unit == "$" and table in ("strategies", "decisions", "cost_curves"):
        return "$ per km"
    return "" if column == "p_value" else unit
