"""A table in the product's terms, which keeps the account of every row."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError, listing, suggest
from pipefit.datasets.intake import dates, files, gis, labels, numbers, raw, units
from pipefit.datasets.intake.dates import DateColumn
from pipefit.datasets.settings import Source

_MOSTLY_UNREADABLE = 0.3


@dataclass(frozen=True)
class Field:
    """A column that an analysis knows."""

    headers: str = ""
    """Other headers that it goes by, likeliest first, separated by spaces."""
    unit: str | None = None
    """The unit that it is converted to."""
    assumed: str | None = None
    """The unit taken when none is stated or evident. Without one, pipefit asks."""


@dataclass(frozen=True)
class Account:
    """What became of a file's rows."""

    file: str
    rows_read: int
    set_aside: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    filtered: int = 0
    """How many of the rows set aside were left out by the study's own selection."""

    @property
    def rows_used(self) -> int:
        return self.rows_read - len(self.set_aside)

    @property
    def rows_counted(self) -> int:
        """Set aside, as they match no pipe, but counted among the breaks."""
        return int((self.set_aside.counted_as != "").sum())


def header_keys(fields: Mapping[str, Field]) -> set[str]:
    return {raw.key(word) for name, f in fields.items() for word in [name, *f.headers.split()]}


def recognise(name: str, field: Field, headers: Iterable[str]) -> list[str]:
    """The headers that go by the field's likeliest name, with or without a unit."""
    keys = {
        h: {raw.key(h), raw.key(units.split_header(h, field.unit)[0] if field.unit else h)}
        for h in headers
    }
    for word in [name, *field.headers.split()]:
        if found := [header for header in keys if raw.key(word) in keys[header]]:
            return found
    return []


class Table:
    """Columns come back for every row read; `used` says which rows are still in play.

    A name is a field, a name mapped in `columns`, or one of the file's own headers.
    """

    def __init__(
        self, source: Source, section: str, fields: Mapping[str, Field], extra: Iterable[str] = ()
    ) -> None:
        if source.file is None:
            raise InputError(f"[{section}] needs a `file`.")
        self.source, self.section, self.fields = source, section, fields
        self.name = source.file.name if isinstance(source.file, Path) else f"{section} table"
        named = [*source.columns.values(), *source.keep, *extra]
        self._raw = files.read(source, self.name, header_keys(fields) | set(map(raw.key, named)))
        self._cells = self._raw.cells
        if self._cells.empty:
            raise InputError(f"{self.name} has a header and no rows. Export it again.")
        self.index = self._cells.index
        self.used = pd.Series(True, index=self.index)
        self._reasons: list[pd.Series] = []
        self._counted_as = pd.Series(dtype="str")
        self._notes, self._warnings, self._filtered = list(self._raw.notes), list[str](), 0
        self._check_keys([*fields, *extra])
        self._apply_keep()

    @property
    def headers(self) -> list[str]:
        return list(self._cells.columns)

    @property
    def shapes(self) -> raw.Shapes | None:
        return self._raw.shapes

    def header(self, name: str) -> str | None:
        """The file's header for a name, or None if it has no such column."""
        wanted = self.source.columns.get(name)
        if wanted is None and name in self.fields:
            free = [h for h in self.headers if h not in self.source.columns.values()]
            found = recognise(name, self.fields[name], free)
            if len(found) > 1:
                raise InputError(
                    f"{self.name}: {listing(found)} could each be the {name} column. Choose with "
                    f'`columns = {{ {name} = "{found[0]}" }}` in [{self.section}].'
                )
        else:
            wanted = wanted or name
            found = [h for h in self.headers if h == wanted]
            found = found or [h for h in self.headers if raw.key(h) == raw.key(wanted)]
        if found and (len(found) > 1 or self.headers.count(found[0]) > 1):
            raise InputError(f"{self.name} has two columns called '{found[0]}'. Rename one.")
        return found[0] if found else None

    def has(self, name: str) -> bool:
        return self.header(name) is not None

    def require(self, name: str) -> str:
        header = self.header(name)
        if header is None:
            wanted = self.source.columns.get(name, name)
            raise InputError(
                f"{self.name} has no column '{wanted}'. Name it with `columns = "
                f'{{ {name} = "..." }}` in [{self.section}]. {suggest(wanted, self.headers)}'
            )
        if name in self.fields and name not in self.source.columns and header != name:
            self.note(f"The column {header} was taken as the {name.replace('_', ' ')}.")
        return header

    def text(self, name: str) -> pd.Series:
        return raw.as_text(self._cells[self.require(name)])

    def ids(self, name: str) -> pd.Series:
        """Text, missing where it is a placeholder."""
        text = self.text(name)
        rounded = text.str.fullmatch(r"\d[.,]\d+[eE]\+\d+") & self.used
        if rounded.any():
            raise self.error(
                rounded, name, "is an id that a spreadsheet has rounded. Export the ids as text."
            )
        return text.mask(labels.is_unknown(text))

    def labels(self, name: str) -> pd.Series:
        """Categories, with one label for all spellings. Measures are labelled by their number."""
        header, text = self.require(name), self.text(name)
        if name in self.fields and self.fields[name].unit:
            number, suffix = numbers.split_unit(text)
            text = number if suffix[suffix != ""].str.lower().nunique() <= 1 else text
            text = text.mask(text.str.fullmatch(r"0(?:\.0*)?|9999"), "")
        aliases = self.source.aliases.get(name) or self.source.aliases.get(header, {})
        unified = labels.unify(text, aliases, material="material" in raw.key(name + header))
        pairs = pd.DataFrame({"was": text, "now": unified})[text != unified].drop_duplicates()
        if merged := sorted(f"'{was}' as {now}" for was, now in pairs.to_numpy() if was):
            self.note(f"{header}: read {listing(merged)}.")
        return unified

    def groups(self, names: list[str]) -> pd.Series:
        """Each row's values joined by `/`, or `all`."""
        if not names:
            return pd.Series("all", index=self.index, dtype="str")
        parts = [self.labels(name) for name in names]
        joined = parts[0].str.cat(parts[1:], sep="/") if parts[1:] else parts[0]
        if (pd.concat(parts, axis=1).drop_duplicates().shape[0]) != joined.nunique():
            raise InputError(
                f"{self.name}: two groups get the same name because their values hold a '/'. "
                "Rename those values with `aliases`."
            )
        return joined.replace("all", "all (group)")

    def flags(self, name: str) -> pd.Series:
        """1 for yes, 0 for no, NaN where blank."""
        text = self.text(name)
        values = labels.flags(text)
        if (odd := values.isna() & ~labels.is_unknown(text) & self.used).any():
            raise self.error(odd, name, "is neither yes nor no. Use Y/N, true/false or 1/0.")
        return values

    def numbers(self, name: str, strict: bool = True) -> pd.Series:
        """Floats in the field's unit, NaN where blank or unreadable."""
        return self._numbers(name, self._cells[self.require(name)], strict)

    def censored(self, name: str) -> tuple[pd.Series, pd.Series]:
        """Numbers, and the side of each on which the value lies: −1 for `<5` and 1 for `>5`."""
        column = self._cells[self.require(name)]
        if column.dtype.kind in "iuf":
            return self.numbers(name), pd.Series(0, self.index)
        bare, side = numbers.split_side(raw.as_text(column))
        values = self._numbers(name, bare.rename(column.name), strict=True)
        side = side.where(values.notna(), 0)
        if count := int((side != 0)[self.used].sum()):
            self.note(f"{column.name}: {count:,} rows give only a limit, and are fitted as such.")
        return values, side

    def _numbers(self, name: str, column: pd.Series, strict: bool) -> pd.Series:
        field = self.fields.get(name, Field())
        if column.dtype.kind in "iuf":
            values = column.astype(float).replace([np.inf, -np.inf], np.nan)
            return units.convert(values, self.unit(name), field.unit) if field.unit else values
        text = raw.as_text(column)
        number, written = numbers.split_unit(text) if field.unit else (text, text.iloc[:0])
        try:
            values = numbers.parse(number, self.source.decimal, self._mark, self._raw.decimal)
        except numbers.AmbiguousError as doubt:
            raise InputError(
                f"{self.name}, row {doubt.row}, column {column.name}: '{doubt.text}' could hold a "
                f'decimal or a thousands mark. Set `decimal = "."` or `decimal = ","` in '
                f"[{self.section}]."
            ) from doubt
        if field.unit:
            for suffix in written[values.notna()].unique():
                unit = suffix or self.unit(name)
                known = units.standard(unit) in units.family(field.unit)
                converted = units.convert(values, unit, field.unit) if known else np.nan
                values = values.mask(written == suffix, converted)
        if strict:
            self._report_unreadable(name, values.isna() & ~labels.is_unknown(text), "a number")
        return values

    def numbers_or_labels(self, name: str) -> pd.Series:
        """Numbers if nearly all of the known cells are numbers, else categories."""
        values, known = self.numbers(name, strict=False), ~labels.is_unknown(self.text(name))
        return values if values.count() >= 0.9 * known.sum() else self.labels(name)

    def lengths_km(self) -> pd.Series:
        """The `length` field or, where there is no such column, the length of the geometry."""
        if self.has("length") or self.shapes is None:
            return self.numbers("length")
        self.note("Lengths were measured from the geometry.")
        return pd.Series(gis.lengths_km(self.name, self.shapes), index=self.index)

    def unit(self, name: str) -> str:
        """The unit of a field's column: stated, else evident from its header, else assumed."""
        field, header = self.fields[name], self.require(name)
        assert field.unit is not None
        evident, choices = units.split_header(header, field.unit)[1], units.family(field.unit)
        if stated := self.source.units.get(name):
            if units.standard(stated) not in choices:
                raise InputError(
                    f"[{self.section}] units.{name}: '{stated}' is not a unit for it. "
                    + suggest(stated, choices)
                )
            if evident and evident != units.standard(stated):
                self.warn(f"{header} was read in {stated}, as stated, but its name says {evident}.")
            return stated
        if evident:
            return evident
        if field.assumed is None:
            raise InputError(
                f"{self.name}: the unit of {header} is neither stated nor evident. Add `units = "
                f'{{ {name} = "..." }}` to [{self.section}], with one of {listing(choices)}.'
            )
        self.note(f"{header} was assumed to be in {field.assumed}. Set `units` if it is not.")
        return field.assumed

    def dates(self, name: str, strict: bool = True) -> DateColumn:
        header = self.require(name)
        column = dates.parse(self._cells[header], self.source.day_first, date.today())
        if strict:
            self._report_unreadable(name, column.readings[0].unreadable, "a date")
            if column.two_digit_years:
                self.note(f"{header}: two-digit years were put in the last hundred years.")
            if column.conflict:
                self.warn(f"{header} has both day-first and month-first dates.")
        return column

    def ask_day_order(self, name: str, column: DateColumn) -> InputError:
        return InputError(
            f"{self.name}, column {self.require(name)}: '{column.example}' could be day first or "
            "month first, and the result depends on it. Set `day_first = true` or "
            f"`day_first = false` in [{self.section}]."
        )

    def settled(self, name: str, part: Callable[..., pd.Series]) -> pd.Series:
        """A part of each date, provided that it does not depend on an unsettled day order."""
        column = self.dates(name)
        first, last = part(column.readings[0]), part(column.readings[-1])
        if not first[self.used].equals(last[self.used]):
            raise self.ask_day_order(name, column)
        return first

    def set_aside(self, rows: pd.Series, reason: str, chosen: bool = False) -> None:
        """Take rows out of play; a row keeps its first reason. `chosen`: the study asked for it."""
        rows = rows.reindex(self.index, fill_value=False) & self.used
        if rows.any():
            self._reasons.append(pd.Series(reason, index=self.index[rows]))
            self.used = self.used & ~rows
            self._filtered += int(rows.sum()) * chosen

    def count_as(self, kinds: pd.Series) -> None:
        """Say of rows that were set aside how they count all the same."""
        self._counted_as = kinds

    def set_aside_totals(self, groups: pd.Series) -> None:
        total = groups.str.fullmatch(r"(?i)(grand )?totals?|sum|all( \(group\))?")
        if (~total & self.used).any():
            self.set_aside(total, "it is the total of the other groups", chosen=True)

    def need_rows(self) -> None:
        if not self.used.any():
            counts = pd.concat(self._reasons).value_counts()
            why = "; ".join(f"{count:,} × {reason}" for reason, count in counts.items())
            raise InputError(f"No row of {self.name} is left ({why}). Check [{self.section}].")

    def error(self, rows: pd.Series, name: str, problem: str) -> InputError:
        """An error that quotes the first of the offending cells."""
        row, more = rows.idxmax(), int(rows.sum()) - 1
        others = f" The same goes for {more:,} more rows." if more else ""
        return InputError(
            f"{self.name}, row {row}, column {self.require(name)}: "
            f"'{self.text(name)[row][:60]}' {problem}{others}"
        )

    def note(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.append(text)

    def account(self) -> Account:
        reasons = pd.concat([pd.Series(dtype="str"), *self._reasons]).sort_index()
        aside = pd.DataFrame(
            {"file": self.name, "row": reasons.index.astype(int), "reason": reasons.to_numpy()}
        )
        aside["counted_as"] = self._counted_as.reindex(reasons.index).fillna("").to_numpy()
        notes, warnings = tuple(self._notes), tuple(self._warnings)
        return Account(self.name, len(self.index), aside, notes, warnings, self._filtered)

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark that the file's cells prove, judged on a sample of each column."""
        head = self._cells.iloc[:: max(1, len(self.index) // 2000)]
        marks = {numbers.evident_mark(c) for _, c in head.items() if c.dtype.kind == "O"} - {None}
        return marks.pop() if len(marks) == 1 else None

    def _report_unreadable(self, name: str, odd: pd.Series, kind: str) -> None:
        odd = odd & self.used
        if odd.sum() > max(1, _MOSTLY_UNREADABLE * self.used.sum()):
            raise self.error(odd, name, f"is not {kind}. Check that this is the right column.")
        if odd.any():
            self.warn(
                f"{self.require(name)} is not {kind} in rows {listing(self.index[odd], 6)} "
                f"(such as '{self.text(name)[odd].iloc[0][:40]}'); those count as unknown."
            )

    def _check_keys(self, known: list[str]) -> None:
        for name in self.source.columns:
            if name not in [*known, *self.source.keep]:
                raise InputError(
                    f"[{self.section}] columns: unknown name '{name}'. {suggest(name, known)}"
                )
            self.require(name)
        measured = [name for name, field in self.fields.items() if field.unit]
        for name in self.source.units:
            if name not in measured:
                raise InputError(
                    f"[{self.section}] units: '{name}' takes no unit. {suggest(name, measured)}"
                )
        for name in self.source.aliases:
            self.require(name)

    def _apply_keep(self) -> None:
        for name, wanted in self.source.keep.items():
            header, found = self.require(name), self.labels(name)
            # Unifying the wanted words with the labels lets "cast iron" select CI.
            words = pd.Series([*found.unique(), *map(str, wanted)], dtype="str")
            same = labels.unify(words, {}, material="material" in raw.key(name + header))
            present, asked = same.iloc[: -len(wanted) or None], same.iloc[len(same) - len(wanted) :]
            kept = found.isin(words[present.index[present.isin(asked)]])
            absent = words[asked.index[~asked.isin(present)]]
            if not kept.any():
                raise InputError(
                    f"{self.name}: `keep` selects no row, as {header} is never {listing(wanted)}. "
                    f"Its values are: {listing(found.value_counts().index)}."
                )
            if len(absent):
                self.warn(f"`keep` asks for {listing(absent)}, which {header} never holds.")
            self.set_aside(~kept, f"{header} is not one of those in `keep`", chosen=True)
        self.need_rows()
