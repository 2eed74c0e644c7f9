"""Write a first study file from a utility's exports, with every guess marked."""

import json
import os
import re
from collections.abc import Iterable
from glob import glob
from pathlib import Path

from pipefit.datasets import guess, joining
from pipefit.datasets.breaks import log as break_log
from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.breaks.weather_days import TEMPERATURES
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import headers
from pipefit.datasets.intake.table import Table
from pipefit.datasets.joining import Key
from pipefit.fitting.storage.atomic import replacing

_WANTED = {
    "pipes": ("installed", "length", "material", "diameter", "abandoned", "retrofitted", "renewed"),
    "breaks": ("date",),
    "weather": ("date", *TEMPERATURES, "precipitation"),
    "degradation": ("age", "strength"),
    "holidays": ("area", "count"),
    "durability": (),
}


def init(files: Iterable[str | Path], out: str | Path | None = None, *, force: bool = False) -> str:
    """Draft a study for some exports, with each guess marked.

    Args:
        files: Tables of pipes, breaks, weather, cores, holiday sizes or links.
        out: The study file to write, if any.
        force: Replace a study that is already there.

    Returns:
        The study's text.

    Examples:
        >>> print(init(["mains.csv", "breaks.xlsx"], "study.toml"))  # doctest: +SKIP
    """
    paths, study = [Path(file) for file in files], Path(out or "study.toml")
    if out is not None and study.exists():
        if any(path.exists() and study.samefile(path) for path in paths):
            raise InputError(f"{study} is one of the inputs. Choose another --out.")
        if not force:
            raise InputError(f"{study} exists already. Choose another --out, or add --force.")
    tables = _sorted(paths)
    if "breaks" not in tables and (alone := {"pipes", "weather"} & set(tables)):
        raise InputError(f"The {listing(alone)} file needs a break log beside it. Give that too.")

    lines = [
        "# Written by `pipefit init`. Confirm each line marked GUESS, then run `pipefit check`.",
        'title = "Pipe study"',
        'method = "bayes"  # or "ml": maximum likelihood, which is quicker',
    ]
    keys = _join(tables["breaks"], tables["pipes"]) if "pipes" in tables else []
    for kind in (kind for kind in _WANTED if kind in tables):
        lines += ["", *_section(kind, tables, keys, study.parent)]
    text = "\n".join(lines) + "\n"
    if out is not None:
        study.parent.mkdir(parents=True, exist_ok=True)
        with replacing(study) as scratch:
            scratch.write_text(text, "utf-8")
    return text


def _sorted(paths: list[Path]) -> dict[str, Table]:
    """Each kind's files as one table. Files of one kind must have like columns, bar weather."""
    paths = [piece for path in paths for piece in _expanded(path)]
    by_kind: dict[str, list[Table]] = {}
    for table in (table for path in paths for table in guess.tables_in(path)):
        by_kind.setdefault(guess.kind_of(table), []).append(table)
    for kind, (first, *others) in by_kind.items():
        for other in others if kind != "weather" else []:
            ours, theirs = ({*map(headers.key, table.headers)} for table in (first, other))
            if len(ours & theirs) <= len(ours | theirs) / 2:
                raise InputError(
                    f"{first.name} and {other.name} both look like {kind}, and their columns "
                    "differ. "
                    "If one lists pipes, no column of installation dates was found in it: head "
                    "that column `installed`."
                )
    return {
        kind: same[0] if len(same) == 1 else guess.opened([table.source.file for table in same])
        for kind, same in by_kind.items()
    }


def _expanded(path: Path) -> list[Path]:
    """Windows leaves a pattern for the program to expand."""
    return [path] if path.exists() else sorted(map(Path, glob(str(path)))) or [path]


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


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    return "# " + re.sub(r"[\x00-\x1f\x7f]", " ", text)


def _inline(pairs: dict[str, str]) -> str:
    return "{ " + ", ".join(f"{name} = {_quoted(value)}" for name, value in pairs.items()) + " }"


def _path(path: Path, folder: Path) -> str:
    try:
        return _quoted(Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix())
    except ValueError:  # On another Windows drive.
        return _quoted(path.resolve().as_posix())


def _columns(kind: str, tables: dict[str, Table]) -> tuple[dict[str, str], bool]:
    """The guesses, and whether they make a table of counts by year."""
    table, names = tables[kind], _WANTED[kind]
    counted = kind == "breaks" and guess.column(table, kind, "breaks")
    is_dated = kind == "breaks" and guess.column(table, kind, "date")
    if kind == "breaks" and not is_dated:
        names = ("year", "breaks", *["length"] * bool(counted and "pipes" not in tables))
    found = {name: header for name in names if (header := guess.column(table, kind, name))}
    if kind == "weather" and found.get("date") == guess.column(table, kind, "day"):
        found.pop("date", None)
    by_month = kind == "breaks" and guess.column(table, kind, "month")
    return found, bool(counted) and not (is_dated or by_month or "pipes" in tables)


def _joining(
    kind: str, tables: dict[str, Table], keys: list[Key]
) -> tuple[dict[str, str], list[str]]:
    """The columns that join the log to the inventory, and what to say of them."""
    if "pipes" not in tables or kind not in ("pipes", "breaks"):
        return {}, []
    if kind == "pipes":
        stock = tables[kind]
        unique = (
            h for h in stock.headers if stock.headers.count(h) == 1 and stock.text(h).is_unique
        )
        own = (
            keys[0].in_inventory if keys else guess.column(stock, kind, "id") or next(unique, None)
        )
        return {"id": own} if own else {}, []
    if not keys:
        placed = {} if tables[kind].shapes else _coordinates(tables[kind])
        lines = [_comment("GUESS: there is no pipe id, so each break goes to the nearest main.")]
        lines += ["match_within_m = 25"] + ['# crs = "EPSG:32617"  # if not the pipes\' own'] * (
            "x" in placed
        )
        return placed, lines
    said = [f"{key.in_log} = {key.in_inventory}" for key in keys]
    lines = [
        _comment(f"GUESS: {said[0]} joins the files; {keys[0].matched:.0%} of the rows match.")
    ]
    lines += [
        _comment(f"Or {s}: {k.matched:.0%}.") for s, k in zip(said[1:3], keys[1:3], strict=True)
    ]
    return {"pipe": keys[0].in_log}, lines


def _section(kind: str, tables: dict[str, Table], keys: list[Key], folder: Path) -> list[str]:
    table, (guessed, yearly) = tables[kind], _columns(kind, tables)
    paths = [_path(piece, folder) for piece in table.source.pieces if isinstance(piece, Path)]
    joined, said = _joining(kind, tables, keys)
    lines = [f"[{kind}]", f"file = {paths[0] if len(paths) == 1 else '[' + ', '.join(paths) + ']'}"]
    if isinstance(sheets := table.source.sheet, list):
        lines.append(f"sheet = [{', '.join(_quoted(str(sheet)) for sheet in sheets)}]  # GUESS")
    lines += [_comment(note) for note in table.account().notes if note.startswith("Stacked")] + said
    columns = joined | guessed
    if columns:
        lines.append(f"columns = {_inline(columns)}  # GUESS")
    for name in (name for name in guessed if name != "breaks"):
        if rivals := [h for h in guess.candidates(table, kind, name) if h not in columns.values()]:
            lines.append(_comment(f"The {name} could also be {listing(rivals, 6)}."))
    lines += _units(table, kind, columns)
    for header, counts in guess.filters(table).items() if kind in ("pipes", "breaks") else ():
        values = ", ".join(f"{value or '(blank)'} ({count:,})" for value, count in counts.items())
        lines.append(_comment(f"{header}: {values}"))
        lines.append(_comment(f"keep.{_quoted(header)} = [{_quoted(counts.index[0])}]"))
    lines += _date_order(
        table, [columns[name] for name in ("date", "installed") if name in columns]
    )
    if kind == "breaks":
        lines += _break_keys(tables, columns, yearly)
    if kind == "weather":
        lines.append('# latitude = 45.0  # needed for the covariate "rain_deficit"')
    if kind == "degradation":
        lines.append("original_strength_mpa = 27  # GUESS: a placeholder. Use the maker's figure")
        lines.append(
            "# pipe = { diameter_mm = 300, wall_mm = 24, pressure_mpa = 0.3 }  # for lifetimes"
        )
    return lines


def _date_order(table: Table, dated: list[str]) -> list[str]:
    for found in (table.dates(header, strict=False) for header in dated):
        if found.may_be_year_first:
            return [_comment(f"year_first = true  # '{found.may_be_year_first}' could be either")]
        if len(found.readings) > 1:
            return [_comment(f"day_first = true  # '{found.example}' could be day or month first")]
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
        lines.append(f"units.{name} = {_quoted(unit)}  # GUESS: {why}")
    return lines


def _break_keys(tables: dict[str, Table], columns: dict[str, str], yearly: bool) -> list[str]:
    lines = []
    if not yearly:
        file = tables["breaks"].source
        source = BreakSource(file=file.file, sheet=file.sheet, columns=columns)
        log = Table(source, "breaks", guess.FIELDS["breaks"])
        try:
            years = break_log.complete_years(log, *break_log.read_dates(log), source)
            lines += [_comment(log.account().notes[-1]), f"years = {list(years)}  # GUESS"]
        except InputError as error:
            lines += [_comment(str(error)), "# years = [2000, 2020]"]
    elif group := guess.grouping(tables["breaks"], columns["year"]):
        lines.append(f"group_by = [{_quoted(group)}]  # GUESS")
    if "pipes" in tables and guess.column(tables["pipes"], "pipes", "material"):
        lines.append('group_by = ["material"]  # GUESS')
    elif "pipes" not in tables and "length" not in columns:
        lines.append("# length_km = 500  # without it, rates are for the whole system")
    if "weather" in tables:
        lines.append('covariates = ["freezing_index"]  # GUESS')
    return [*lines, "horizon = 20  # years to forecast"]
