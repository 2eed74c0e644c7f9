"""The lines of a first study file, with every guess marked."""

import os
from collections.abc import Mapping
from pathlib import Path

from pipefit.datasets.breaks import job_kinds
from pipefit.datasets.breaks.weather_days import TEMPERATURES
from pipefit.datasets.errors import InputError, as_toml, listing
from pipefit.datasets.guessing import breaks as guessed_breaks
from pipefit.datasets.guessing import columns as guess
from pipefit.datasets.guessing import extras, joining
from pipefit.datasets.guessing import weather as guessed_weather
from pipefit.datasets.guessing.breaks import BreakGuess
from pipefit.datasets.guessing.joining import Key
from pipefit.datasets.intake.table import Table
from pipefit.study import offers
from pipefit.study.offers import comment

_WANTED = {
    "pipes": ("installed", "length", "material", "diameter", "abandoned", "retrofitted", "renewed"),
    "breaks": (),
    "weather": (),
    "degradation": ("age", "strength"),
    "holidays": ("area", "count"),
    "durability": (),
}
_SHOWN_VALUES = 10


def text(tables: dict[str, Table], folder: Path, settled: Mapping[str, list[str]]) -> str:
    """`settled` has, by section, the lines that choose between two readings of its file."""
    lines = [
        "# Written by `pipefit init`. Confirm each line marked GUESS, then run `pipefit check`.",
        'title = "Pipe study"',
        'method = "bayes"  # or "ml": maximum likelihood, which is quicker',
        "# csv_for_excel = true  # if names have accents, and the tables are to be opened in Excel",
    ]
    keys = _join(tables["breaks"], tables["pipes"]) if "pipes" in tables else []
    breaks = None
    if "breaks" in tables:
        joined, own = _joining("breaks", tables, keys)[0], settled.get("breaks", [])
        breaks = guessed_breaks.of(tables["breaks"], joined, "pipes" in tables, own)
    for kind in (kind for kind in _WANTED if kind in tables):
        guessed = breaks if kind == "breaks" else None
        lines += ["", *_section(kind, tables, keys, folder, settled.get(kind, []), guessed)]
    if breaks:
        needs = [] if breaks.has_lengths else ["`length_km`"]
        if "pipes" not in tables:
            needs.append("`installed`")
        lines += offers.lines(tables, breaks.years, " and ".join(needs))
    return "\n".join(lines) + "\n"


def _join(log: Table, stock: Table) -> list[Key]:
    """Empty if the breaks can be placed by their coordinates instead."""
    keys = joining.keys(log, stock)
    if not (keys or (stock.shapes and (log.shapes or _coordinates(log)))):
        raise InputError(
            f"{log.name} has no pipe id: none of its columns holds the ids of {stock.name} more "
            "surely than by coincidence. Export the breaks with their pipe's id; or give them "
            "coordinates, and the pipes as a map layer; or give the break log alone."
        )
    return keys


def _coordinates(log: Table) -> dict[str, str]:
    for pair in (("longitude", "latitude"), ("x", "y")):
        found = {name: header for name in pair if (header := guess.column(log, "breaks", name))}
        if len(found) == 2:
            return found
    return {}


def _path(path: Path, folder: Path) -> str:
    try:
        return as_toml(Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix())
    except ValueError:  # On another Windows drive.
        return as_toml(path.resolve().as_posix())


def _columns(kind: str, table: Table) -> dict[str, str]:
    found: dict[str, str] = {}
    for name in guessed_weather.measures(table) if kind == "weather" else _WANTED[kind]:
        free = (h for h in guess.candidates(table, kind, name) if h not in found.values())
        found |= {name: header} if (header := next(free, None)) else {}
    if kind == "weather" and found.get("date") == guess.column(table, kind, "day"):
        found.pop("date", None)
    return found


def _joining(
    kind: str, tables: dict[str, Table], keys: list[Key]
) -> tuple[dict[str, str], list[str]]:
    """The columns that join the log to the inventory, and what to say of them."""
    if "pipes" not in tables or kind not in ("pipes", "breaks"):
        return {}, []
    if kind == "pipes":
        stock = tables[kind]
        unique = (header for header in stock.single_headers if stock.text(header).is_unique)
        own = (
            keys[0].in_inventory if keys else guess.column(stock, kind, "id") or next(unique, None)
        )
        return {"id": own} if own else {}, []
    if not keys:
        placed = {} if tables[kind].shapes else _coordinates(tables[kind])
        lines = [comment("GUESS: there is no pipe id, so each break goes to the nearest main.")]
        lines.append("match_within_m = 25")
        if "x" in placed:
            lines.append('# crs = "EPSG:32617"  # if not the pipes\' own')
        return placed, lines
    said = [f"{key.in_log} = {key.in_inventory}" for key in keys]
    lines = [comment(f"GUESS: {said[0]} joins the files; {keys[0].matched:.0%} of the rows match.")]
    lines += [
        comment(f"Or {s}: {k.matched:.0%}.") for s, k in zip(said[1:3], keys[1:3], strict=True)
    ]
    return {"pipe": keys[0].in_log}, lines


def _section(
    kind: str,
    tables: dict[str, Table],
    keys: list[Key],
    folder: Path,
    settled: list[str],
    breaks: BreakGuess | None,
) -> list[str]:
    table, (joined, said) = tables[kind], _joining(kind, tables, keys)
    guessed = breaks.columns if breaks else _columns(kind, table)
    lines = [f"[{kind}]", *_file(table, folder), *said]
    if columns := joined | guessed:
        lines.append(f"columns = {as_toml(columns)}  # GUESS")
    for name, header in (pair for pair in guessed.items() if pair[0] != "breaks"):
        if guess.is_by_contents(table, kind, name, header):
            lines.append(comment(f"{header} was taken as the {name} for its values alone."))
        if others := [h for h in guess.candidates(table, kind, name) if h not in columns.values()]:
            lines.append(comment(f"The {name} could also be {listing(others, 6)}."))
    lines += _units(table, kind, columns)
    lines += _filters(table, breaks) if kind in ("pipes", "breaks") else []
    dated = [columns[name] for name in ("date", "installed") if name in columns]
    lines += [f"{line}  # GUESS: the file can be read either way" for line in settled]
    lines += [] if any("_first" in line for line in settled) else _date_order(table, dated)
    if breaks:
        lines += _break_keys(tables, breaks)
    if kind == "weather" and guessed_weather.covariate(table) == "freezing_index":
        lines.append('# latitude = 45.0  # needed for the covariate "rain_deficit"')
    if kind == "degradation":
        lines.append("original_strength_mpa = 27  # GUESS: a placeholder. Use the maker's figure")
        lines.append(
            "# pipe = { diameter_mm = 300, wall_mm = 24, pressure_mpa = 0.3 }  # for lifetimes"
        )
    return lines


def _file(table: Table, folder: Path) -> list[str]:
    def one_or_list(values: list[str]) -> str:
        return values[0] if len(values) == 1 else f"[{', '.join(values)}]"

    paths = [_path(piece, folder) for piece in table.source.pieces if isinstance(piece, Path)]
    lines = [f"file = {one_or_list(paths)}"]
    if table.sheets:
        lines.append(f"sheet = {one_or_list(list(map(as_toml, table.sheets)))}  # GUESS")
    if table.unread_sheets:
        lines.append(comment(f"Its other sheets are {listing(table.unread_sheets)}."))
    return lines + [comment(note) for note in table.account().notes if note.startswith("Stacked")]


def _filters(table: Table, breaks: BreakGuess | None) -> list[str]:
    """Only the one that picks the breaks from other jobs is ever switched on."""
    lines, kinds = [], breaks.job_kinds if breaks else None
    kinds = None if kinds and kinds.is_free_text else kinds
    for header, counts in (
        ({kinds.header: kinds.counts} if kinds else {}) | guess.filters(table)
    ).items():
        values = [f"{value or '(blank)'} ({count:,})" for value, count in counts.items()]
        lines.append(comment(f"{header}: {listing(values, _SHOWN_VALUES)}"))
        is_of_jobs = kinds is not None and header == kinds.header
        named = job_kinds.naming_breaks(counts.index) if breaks else []
        named = kinds.breaks if kinds and is_of_jobs else named
        kept = named or [next(filter(None, counts.index))]
        keep = f"keep.{as_toml(header)} = [{', '.join(map(as_toml, kept))}]"
        if kinds and is_of_jobs and kinds.is_plain:
            lines.append(f"{keep}  # GUESS: the other rows are not main breaks")
        else:
            lines.append(comment(keep))
    return lines


def _date_order(table: Table, dated: list[str]) -> list[str]:
    for found in (table.dates(header, strict=False) for header in dated):
        if found.may_be_year_first:
            return [comment(f"year_first = true  # '{found.may_be_year_first}' could be either")]
        if len(found.readings) > 1:
            return [comment(f"day_first = true  # '{found.example}' could be day or month first")]
    return []


def _units(table: Table, kind: str, columns: dict[str, str]) -> list[str]:
    measured = {
        n: header
        for n, header in columns.items()
        if n in guess.FIELDS[kind] and guess.FIELDS[kind][n].unit
    }
    # A diameter or a temperature shows its system clearly, and the other measures follow it.
    telling = [name for name in ("diameter", *TEMPERATURES) if name in measured][:1]
    system = [guess.unit(table, kind, name, measured[name])[0] for name in telling]
    lines = []
    for name, header in measured.items():
        unit, why = guess.unit(table, kind, name, header, system in (["in"], ["F"]))
        if kind == "weather" and system and why != "from the header":
            of_rain = "tenths mm" if system == ["tenths C"] else unit
            unit = of_rain if name == "precipitation" else system[0]
        lines.append(f"units.{name} = {as_toml(unit)}  # GUESS: {why}")
    return lines


def _break_keys(tables: dict[str, Table], breaks: BreakGuess) -> list[str]:
    lines = list(map(comment, breaks.notes))
    if breaks.years:
        lines.append(f"years = {list(breaks.years)}  # GUESS")
    if breaks.group_by:
        lines.append(f"group_by = [{as_toml(breaks.group_by)}]  # GUESS")
    if "pipes" in tables and guess.column(tables["pipes"], "pipes", "material"):
        lines.append('group_by = ["material"]  # GUESS')
    if "pipes" in tables and (others := extras.attributes(tables["pipes"])):
        named = ", ".join(map(as_toml, others))
        lines.append(comment(f"attributes = [{named}]  # columns that may set pipes apart"))
    if not breaks.has_lengths:
        each = ", ".join(f"{as_toml(group)} = 100" for group in breaks.groups)
        length = f"{{ {each} }}" if each else "500"
        lines.append(comment(f"length_km = {length}  # without it, rates are for the whole system"))
    if "pipes" not in tables:
        lines.append("# installed = 1950  # the pipes' usual year of laying, if it is known")
    if "weather" in tables:
        lines.append(
            f"covariates = [{as_toml(guessed_weather.covariate(tables['weather']))}]  # GUESS"
        )
    return [*lines, "horizon = 20  # years to forecast"]
