"""The sections that a first study offers as comments: further analyses, prices and a plan."""

import re
from collections.abc import Mapping

from pipefit.datasets.breaks import files, inventory
from pipefit.datasets.errors import as_toml
from pipefit.datasets.guessing import extras
from pipefit.datasets.intake.columns import recognise
from pipefit.datasets.intake.table import Table

_COSTS = """\
For costs, uncomment this section. Its prices are placeholders: put in your own.
[costs]
repair = [8000, 15000]  # of one break: a number, or a 90% range
replacement_per_km = 800000
discount_rate = 0.03"""
_PLAN = """\
For a renewal plan, uncomment this section and [costs].
[plan]
years = 30
scenarios = [
  { name = "One percent a year", yearly_share = 0.01 },
  { name = "Only where it pays", order = "economic" },
]"""


def lines(tables: Mapping[str, Table], years: tuple[int, int] | None, needs: str) -> list[str]:
    """`needs` names the keys of [breaks] without which pipes cannot be priced."""
    stock = tables.get("pipes")
    blocks = _of_anodes(tables["breaks"]) + (_of_works(stock, years) if stock else [])
    blocks += [f"[costs] and [plan] need {needs} above.\n{_COSTS}" if needs else _COSTS, _PLAN]
    if stock and (header := extras.consequence(stock)):
        blocks.append(
            f"To grade each pipe's risk by {header}, uncomment this section and [plan].\n"
            f"[risk]\nconsequence = {as_toml(header)}"
        )
    return [line for block in blocks for line in ["", *map(comment, block.split("\n"))]]


def _of_anodes(log: Table) -> list[str]:
    blocks = []
    for header, share in list(extras.anodes(log).items())[:1]:
        is_known = recognise("anode", files.FIELDS["anode"], log.single_headers) == [header]
        mapping = "" if is_known else f", and add anode = {as_toml(header)} to the log's `columns`"
        warning = ""
        if share > 0.9:
            warning = "\nWith so few repairs unprotected, it may not be told from ageing."
        blocks.append(
            f"{_one_line(header)} marks {share:.0%} of the repairs as given an anode.\n"
            f"To measure their effect, uncomment this section{mapping}.{warning}\n"
            "[hotspot]\nlife = 15  # the years for which an anode works"
        )
    return blocks


def _of_works(stock: Table, years: tuple[int, int] | None) -> list[str]:
    blocks = [
        f"{_one_line(header)} may date the cathodic protection of {count:,} pipes. To measure it,\n"
        f"add retrofitted = {as_toml(header)} to the pipes' `columns`."
        for header, count in extras.protection(stock).items()
        if not recognise("retrofitted", inventory.FIELDS["retrofitted"], [header])
    ]
    return blocks + [
        f"{_one_line(header)} dates work on {count:,} pipes in the recorded years. To measure its "
        "effect, uncomment this section.\n"
        f"[[interventions]]\nname = {as_toml(header[:80])}\ncolumn = {as_toml(header)}"
        for header, count in (extras.works(stock, years) if years else {}).items()
    ]


def _one_line(header: str) -> str:
    return " ".join(header.split())


def comment(text: str) -> str:
    """One line of TOML, which allows no control characters in a comment."""
    return "# " + re.sub(r"[\x00-\x1f\x7f]", " ", text)
