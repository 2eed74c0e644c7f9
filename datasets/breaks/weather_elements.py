"""Weather with a row for each element of each day, month or year, as NOAA and GHCN give it."""

import re

import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from pipefit.datasets.breaks import weather_quality
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import headers, units
from pipefit.datasets.intake.columns import Field, recognise
from pipefit.datasets.intake.table import Table

FIELDS = {
    "element": Field("datatype datatype_id element_id element_code variable parameter param"),
    "value": Field("data_value val reading observation"),
    "quality": Field("q_flag fl_q"),
}
CODES = (
    r"T(?:MAX|MIN|AVG|OBS)|PRCP|SNWD|AWND|[HC](?:T|L)DD|[HC]DSD|D[TX]\d\d|DP\w\w|DSN[DW]"
    r"|EM(?:NT|XT|XP|SN|SD)|W[TV]\d\d|W[SD]F\w|MNTM|MM[NX]T|TPCP|TSNW"
)
"""GHCN's names for its elements, but for SNOW, which a log of breaks could also say."""
_USUAL = r"(?i)T(?:MAX|MIN|AVG)|PRCP|HTDD"
_WORDS = r"(?:.*[\W_])?(?:temp(?![a-z])|temperat|precip|rain|snow|wind(?!o)|humid).*"
_SUMMED = r"(?i)PRCP|TPCP|TSNW|SNOW|[HC][TL]DD|D[TXPS]\w\w|W[TV]\d\d|.*(?:precip|rain|snowfall).*"
_EXTREME = {"EMNT": "min", "EMXT": "max", "EMXP": "max", "EMSN": "max", "EMSD": "max"}
_COLD = ("HTDD", "DX32", "DT32", "TAVG", "TMIN", "EMNT", "SNOW", "PRCP")
"""The elements that can stand in for the freezing index, best first."""
_MISSING, _FEWEST = -999, {"day": 345, "month": 12, "year": 1}


def header_of(table: Table) -> str | None:
    """The column that names each row's element, in a table that was opened as anything."""
    named = recognise("element", FIELDS["element"], table.single_headers)
    for header in table.single_headers:
        cells = table.cells[header][table.used]
        if cells.dtype.kind != "O":
            continue
        # At random, since every third row could be of the same element.
        shares = cells.sample(min(len(cells), 1000), random_state=0).value_counts(normalize=True)
        # Under any other header, a code such as DP10 could be a district's.
        pattern = f"(?i){CODES}|{_WORDS}" if header in named else _USUAL
        is_weather = shares[shares.index.str.fullmatch(pattern)].sum() > 0.05
        if is_weather and not shares.index.str.contains("(?i)break|burst").any():
            return header
    return None


def into_rows(table: Table) -> None:
    """Find the elements, and give each day a row where a month's run across the page."""
    if not table.has("element") and (header := header_of(table)):
        table.guess("element", header)
    days = {h: found[1] for h in table.headers if (found := re.fullmatch(r"(?i)value(\d+)", h))}
    if table.has("element") and len(days) == 31:
        flags = [f"qflag{day}" for day in days.values()]
        beside = {"quality": list(map(table.text, flags))} if all(map(table.has, flags)) else {}
        table.unfold(days, "day", "value", beside)
        table.pass_over(~(table.numbers("value", strict=False) > _MISSING))
        table.note("Each day's cell was read as a row.")
    if not table.has("value") and header_of(table):
        number = r"-?\d*[.,]?\d*"
        numeric = [h for h in table.unclaimed_headers if table.peek(h).str.fullmatch(number).all()]
        if len(varied := [h for h in numeric if table.peek(h).nunique() > 2]) == 1:
            table.guess("value", varied[0])
        table.require("value")


def is_long(table: Table) -> bool:
    return table.has("element") and table.has("value")


def held(table: Table, header: str) -> dict[str, str]:
    """Each element of a column, by the key under which a study may name it."""
    return {headers.key(element): element for element in table.text(header)[table.used].unique()}


def coldest(names: list[str]) -> str | None:
    """The element that says most about a winter, for a first study."""
    return next((name for code in _COLD for name in names if name.upper() == code), None)


def period(stamp: pd.Series) -> str:
    """The "day", "month" or "year" that a row is for. NOAA dates each by its first day."""
    stamp = stamp.dropna()
    if (stamp % 100 > 1).any() and stamp.nunique() > 1.5 * (stamp // 100).nunique():
        return "day"
    return "month" if (stamp // 100).nunique() > (stamp // 10_000).nunique() else "year"


def values(table: Table, elements: dict[str, str], is_daily: bool) -> pd.DataFrame:
    """A column for each name, with its element's values as the file has them."""
    value, element = table.numbers("value"), table.text("element")
    if table.has("quality"):
        table.set_aside(table.text("quality").str.fullmatch("[A-Z]"), weather_quality.FAILED)
    elif is_daily and table.has("attributes"):  # Those of a month or a year count missing days.
        flagged = weather_quality.is_flagged(table.text("attributes"))
        table.set_aside(flagged, weather_quality.FAILED)
    table.set_aside(~element.isin(elements.values()), "its element is not needed", on_purpose=True)
    value = value.where(table.used & ((value > _MISSING) & (value != 9999)))
    return pd.DataFrame({name: value.where(element == own) for name, own in elements.items()})


def in_metric(table: Table, readings: pd.DataFrame) -> pd.DataFrame:
    """Convert to °C and mm. NOAA gives those, their tenths, or °F and inches, and names no unit."""
    air = readings.drop(columns="precipitation", errors="ignore").stack().dropna()
    is_whole = bool(((readings % 1).fillna(0) == 0).all(axis=None))
    is_too_hot = air.median() > 33 or air.quantile(0.95) > 48
    unit, of_rain = ("F", "in") if is_too_hot else ("C", "mm")
    if is_whole and (
        not air.quantile([0.01, 0.99]).between(-60, 125).all()
        or (is_too_hot and headers.key(table.require("element")) == "element")
    ):
        unit, of_rain = "tenths C", "tenths mm"
    if stated := table.stated_unit("temperature"):
        unit, of_rain = stated, {"f": "in", "c": "mm"}.get(units.standard(stated), "tenths mm")
    else:
        table.note(f"The temperatures were taken to be in {unit}. Set `units` if they are not.")
    if "precipitation" in readings and "precipitation" not in table.source.units:
        table.note(f"The precipitation was taken to be in {of_rain}. Set `units` if it is not.")
    for name, own in readings.items():
        usual, to = (of_rain, "mm") if name == "precipitation" else (unit, "c")
        readings[name] = units.convert(own, table.stated_unit(str(name)) or usual, to)
    return readings


def refuse_conflicts(table: Table, periods: DataFrameGroupBy) -> None:
    """Refuse rows that give different readings for one station and period."""
    differs = (periods.transform("max") > periods.transform("min")).any(axis=1)
    problem = "has two different readings. Select one station with `keep`, or name `station`."
    if differs.any():
        raise table.error(differs, "date", problem)


def by_year(
    table: Table, readings: pd.DataFrame, stamp: pd.Series, station: pd.Series, year_starts: int
) -> pd.DataFrame:
    """Each element's sum, mean or extreme over a complete year, at the fullest station."""
    each = period(stamp[table.used])
    table.set_aside(stamp.isna() | readings.isna().all(axis=1), "no date or no reading")
    table.need_rows()
    fullest = station[table.used].value_counts().sort_index().idxmax()
    table.set_aside(station != fullest, f"the station {fullest} has more readings", on_purpose=True)
    periods = readings[table.used].groupby(stamp)
    refuse_conflicts(table, periods)
    if each == "year" and year_starts > 1:
        table.unused("year_starts", "the file has one value a year")
    is_next = (stamp // 100 % 100 >= year_starts) & (year_starts > 1 and each != "year")
    year = stamp // 10_000 + is_next
    years = periods.first().groupby(year.groupby(stamp).first())
    ways = {
        name: _EXTREME.get(name.upper(), "sum" if re.fullmatch(_SUMMED, name) else "mean")
        for name in readings
    }
    found = years.agg(ways)[(years.count() >= _FEWEST[each]).all(axis=1)]
    table.set_aside(~year.isin(found.index), "the weather of its year is incomplete")
    if found.empty:
        raise InputError(f"{table.name} has no complete year of {listing(readings)}.")
    said = listing(f"{name} ({way})" for name, way in ways.items()) if each != "year" else ""
    table.note(f"The covariates are in the file's own units{said and ', for each year: '}{said}.")
    return found.set_axis(found.index.astype(int).rename("year"))
