"""Sizes past which pipefit refuses at once instead of exhausting the machine."""

from pipefit.datasets.errors import InputError

FILE_BYTES = 2_000_000_000
FILES = 2_000
UNPACKED_BYTES = 2_000_000_000
STUDY_BYTES = 5_000_000
ROWS = 5_000_000
COLUMNS = 2_000
SHEET_CELLS = 100_000_000
GROUPS = 500
COVARIATES = 20
LEVELS = 50
RECORD_YEARS = 200
FORECAST_YEARS = 300
PLAN_YEARS = 200
SCENARIOS = 12
COST_YEARS = 1_000
LIFETIME_YEARS = 2_000
START_YEARS = 100
DRAWS = 40_000
SECTIONS = 200_000


def refuse_above(value: float, limit: float, what: str, advice: str) -> None:
    if value > limit:
        raise InputError(f"{what}: {value:,.0f} is above the limit of {limit:,.0f}. {advice}")
