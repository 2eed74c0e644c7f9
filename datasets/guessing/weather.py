"""Guess what a file of weather can give."""

from datetime import date

from pipefit.datasets.breaks import weather_days, weather_elements
from pipefit.datasets.guessing import columns as guess
from pipefit.datasets.intake import dates, headers
from pipefit.datasets.intake.columns import recognise
from pipefit.datasets.intake.table import Table


def covariate(table: Table) -> str:
    """The freezing index where there are daily temperatures, else the best of NOAA's elements."""
    is_daily = all(guess.column(table, "weather", name) for name in ("month", "day"))
    is_daily |= "value31" in map(headers.key, table.headers)
    known = recognise("date", weather_days.FIELDS["date"], table.single_headers)
    if not is_daily and (dated := known or guess.candidates(table, "weather", "date")):
        stamp = dates.parse(table.text(dated[0]).head(2000), None, date.today()).readings[0].stamp
        is_daily = weather_elements.period(stamp) == "day"
    if (header := weather_elements.header_of(table)) is None:
        return (not is_daily and weather_elements.coldest(table.single_headers)) or "freezing_index"
    held = list(weather_elements.held(table, header).values())
    if is_daily and weather_days.give_a_mean(weather_days.elements(table, header)):
        return "freezing_index"
    return weather_elements.coldest(held) or held[0]


def measures(table: Table) -> tuple[str, ...]:
    """The columns that a first study names."""
    is_wide = covariate(table) == "freezing_index" and not weather_elements.header_of(table)
    return ("date", *weather_days.TEMPERATURES, "precipitation") if is_wide else ("date",)
