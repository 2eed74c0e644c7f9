"""Write a first study file from a utility's exports, with every guess marked."""

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path

from pipefit.datasets import guess
from pipefit.datasets.breaks import log as break_log
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake.table import Table
from pipefit.datasets.settings import Source
from pipefit.fitting.core.atomic import replacing

_WANTED = {
    "pipes": ("installed", "length", "material", "diameter", "abandoned", "retrofitted"),
    "breaks": ("date",),
    "yearly": ("year", "breaks", "length"),
    "weather": ("date", "temperature", "precipitation"),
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

    Example:
        >>> print(init(["mains.csv", "breaks.xlsx"], "study.toml"))  # doctest: +SKIP
    """
    paths, study = [Path(file) for file in files], Path(out or "study.toml")
    if out is not None and study.exists():
        if any(path.exists() and study.samefile(path) for path in paths):
            raise InputError(f"{study} is one of the inputs. Choose another --out.")
        if not force:
            raise InputError(f"{study} exists already. Choose another --out, or add --force.")
    tables: dict[str, Table] = {}
    for path in paths:
        kind = guess.kind_of(table := guess.opened(path))
        if kind in tables:
            raise InputError(
                f"{tables[kind].name} and {table.name} both look like {kind}. Give one."
            )
        tables[kind] = table
    if "breaks" not in tables and (alone := {"pipes", "weather"} & set(tables)):
        raise InputError(f"The {listing(alone)} file needs a break log beside it. Give that too.")

    lines = [
        "# Written by `pipefit init`. Confirm each line marked GUESS, then run `pipefit check`.",
        'title = "Pipe study"',
        'method = "bayes"  # or "ml": maximum likelihood, which is quicker',
    ]
    key = guess.join_key(tables["breaks"], tables["pipes"]) if "pipes" in tables else None
    if "pipes" in tables and key is None:
        raise InputError(
            f"No column of {tables['breaks'].name} holds the ids of {tables['pipes'].name}. Export "
            "the breaks with their pipe's id, or give the break log alone."
        )
    for kind in (kind for kind in _WANTED if kind in tables):
        lines += ["", *_section(kind, tables, key, study.parent)]
    text = "\n".join(lines) + "\n"
    if out is not None:
        study.parent.mkdir(parents=True, exist_ok=True)
        with replacing(study) as scratch:
            scratch.write_text(text, "utf-8")
    return text


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    return "# " + re.sub(r"[\x00-\x1f\x7f]", " ", text)


def _inline(pairs: dict[str, str]) -> str:
    return "{ " + ", ".join(f"{name} = {_quoted(value)}" for name, value in pairs.items()) + " }"


def _section(kind: str, tables: dict[str, Table], key: guess.Key | None, folder: Path) -> list[str]:
    table = tables[kind]
    yearly = (
        kind == "breaks"
        and not key
        and all(guess.column(table, kind, n) for n in ("year", "breaks"))
    )
    names = _WANTED["yearly" if yearly else kind]
    if kind == "breaks" and not yearly and not guess.column(table, kind, "date"):
        names = ("year",)
    columns = {name: header for name in names if (header := guess.column(table, kind, name))}
    try:
        path = os.path.relpath(table.source.file.resolve(), folder.resolve())
    except ValueError:  # On another Windows drive.
        path = str(table.source.file.resolve())
    lines = [f"[{kind}]", f"file = {_quoted(Path(path).as_posix())}"]
    if key and kind == "pipes":
        columns = {"id": key.in_inventory} | columns
    if key and kind == "breaks":
        columns = {"pipe": key.in_log} | columns
        lines.append(
            _comment(
                f"GUESS: {key.in_log} = {key.in_inventory} joins the files; {key.matched:.0%} "
                "of the rows match."
            )
        )
    if columns:
        lines.append(f"columns = {_inline(columns)}  # GUESS")
    lines += _units(table, kind, columns)
    for header, counts in guess.filters(table).items() if kind in ("pipes", "breaks") else ():
        values = ", ".join(f"{value or '(blank)'} ({count:,})" for value, count in counts.items())
        lines.append(_comment(f"{header}: {values}"))
        lines.append(_comment(f"keep.{_quoted(header)} = [{_quoted(counts.index[0])}]"))
    for name in ("date", "installed"):
        if (
            name in columns
            and len((found := table.dates(columns[name], strict=False)).readings) > 1
        ):
            lines.append(
                _comment(f"day_first = true  # '{found.example}' could be day or month first")
            )
            break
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


def _units(table: Table, kind: str, columns: dict[str, str]) -> list[str]:
    measured = {name: header for name, header in columns.items() if guess.FIELDS[kind][name].unit}
    imperial = (
        "diameter" in measured
        and guess.unit(table, kind, "diameter", measured["diameter"])[0] == "in"
    )
    lines = []
    for name, header in measured.items():
        unit, why = guess.unit(table, kind, name, header, imperial)
        lines.append(f"units.{name} = {_quoted(unit)}  # GUESS: {why}")
    return lines


def _break_keys(tables: dict[str, Table], columns: dict[str, str], yearly: bool) -> list[str]:
    lines = []
    if not yearly:
        source = Source(file=tables["breaks"].source.file, columns=columns)
        log = Table(source, "breaks", guess.FIELDS["breaks"])
        try:
            years = break_log.complete_years(log, *break_log.read_dates(log), None, False)
            lines += [_comment(log.account().notes[-1]), f"years = {list(years)}  # GUESS"]
        except InputError as error:
            lines += [_comment(str(error)), "# years = [2000, 2020]"]
    if "pipes" in tables and guess.column(tables["pipes"], "pipes", "material"):
        lines.append('group_by = ["material"]  # GUESS')
    elif "pipes" not in tables and "length" not in columns:
        lines.append("# length_km = 500  # without it, rates are for the whole system")
    if "weather" in tables:
        lines.append('covariates = ["freezing_index"]  # GUESS')
    return [*lines, "horizon = 20  # years to forecast"]
