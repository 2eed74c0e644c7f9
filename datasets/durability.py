"""Cast-iron records: the links to assess, and tests of pits, fatigue and past breaks."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipefit.datasets import published
from pipefit.datasets.breaks.inventory import FIELDS as INVENTORY
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import labels
from pipefit.datasets.intake.account import Account
from pipefit.datasets.intake.columns import Field
from pipefit.datasets.intake.table import Table
from pipefit.datasets.intake.user_rows import UserRows
from pipefit.datasets.settings import FileKeys
from pipefit.datasets.vocabulary import Vocabulary
from pipefit.models.screening import BEST_RANK, DEFENCES, SIZES

_SERVICE = Field("service_duration age years_in_service")
_UNLINED = Field("te years_unlined")
_WALL = Field("wall_thickness", "mm", "mm")
MEASURES = {
    "wheel_microstrain": (Field("wheel_strain"), 1, 5000),
    "stress_concentration": (Field(), 1, 20),
    "impact_factor": (Field(), 1, 10),
    "fatigue_strength": (Field("", "mpa", "mpa"), 1, 500),
    "initial_microstrain": (Field("initial_strain"), 0, 5000),
    "diameter": (INVENTORY["diameter"], 25, 1500),
    "wall": (_WALL, 2, 80),
    "depth": (Field("burial_depth cover", "m", "m"), 0.2, 15),
    "reaction_n_cm3": (Field("reaction reaction_coefficient"), 0.5, 2000),
    "n_value": (Field("spt_n spt"), 0, 100),
    "truck_kn": (Field("truck_weight"), 5, 1500),
    "pipe_length": (Field("", "m", "m"), 1, 12),
    "soft_length": (Field("", "m", "m"), 0, 12),
    "hard_length": (Field("", "m", "m"), 0, 12),
    "pit_depth": (Field("", "mm", "mm"), 0, 80),
    "service_years": (_SERVICE, 0, 250),
    "unlined_years": (_UNLINED, 0, 250),
}
"""Each measured field, with its lowest and highest plausible value."""
LINK_FIELDS = {
    "id": Field("link link_id " + INVENTORY["id"].headers),
    "base_rank": Field("l0"),
    "road": Field("road_condition"),
    "joint": Field("joint_type"),
    **{name: Field() for name in (*SIZES, *DEFENCES)},
    **{name: field for name, (field, _, _) in MEASURES.items()},
}
PIT_FIELDS = {
    "pit_depth": Field("max_pit_depth depth", "mm", "mm"),
    "unlined_years": _UNLINED,
    "service_years": _SERVICE,
    "wall": _WALL,
}
_BROKE = "fail(ed|ures?)?|fractured?|broke(n)?|break|ruptured?|cracked|burst|bruch|rupture"
_LASTED = (
    f"run ?outs?|ran out|r ?/?o|surviv(ed|or|al)|suspen(ded|sion)|(right )?censored|stopped|intact"
    f"|unbroken|durchläufer|(no|not|did not|non) ?({_BROKE})"
)
FATIGUE_FIELDS = {
    "stress": Field("stress_range", "mpa", "mpa"),
    "cycles": Field("number_of_cycles n"),
    "runout": Field("run_out survived"),
    "service_years": _SERVICE,
}
_ROAD_CODES = {"p": "pedestrian", "vn": "unrepaired", "vr": "repaired"}
_RIGID_JOINTS = {
    **dict.fromkeys(["socket", "s", "lead", "flanged"], 1.0),
    **dict.fromkeys(["mechanical", "m", "push in", "flexible"], 0.0),
}
_MOST_LEVELS = 20


@dataclass(frozen=True)
class Links:
    rows: pd.DataFrame
    """id, base_rank, road_impact, rigid_joints, every one of `MEASURES` (NaN where not given)."""
    words: pd.DataFrame
    """The ten factors' words, for the links that have them all."""
    factors: pd.DataFrame


def read_links(
    source: FileKeys, vocabulary: Vocabulary, factors: pd.DataFrame | None
) -> tuple[Links, Account]:
    """Read the links to assess. They must have any `factors` that the break history has."""
    factors = pd.DataFrame() if factors is None else factors
    table = Table(source, "durability", LINK_FIELDS, factors.columns)
    rows = pd.DataFrame({"id": table.ids("id")})
    table.set_aside(rows.id.isna(), "no link id")
    for name, (_, low, high) in {**MEASURES, "base_rank": (None, 1, BEST_RANK)}.items():
        rows[name] = table.optional_numbers(name)
        problem = f"is outside the plausible {low:g} to {high:g}. Check its unit."
        table.refuse((rows[name] < low) | (rows[name] > high), name, problem)
    table.refuse(rows.base_rank % 1 > 0, "base_rank", "is not a whole rank.")
    problem = "leaves the pipe no support. Keep it under 90% of the pipe."
    table.refuse(rows.soft_length > 0.9 * rows.pipe_length.fillna(4), "soft_length", problem)
    impacts = published.table("durability-table-6").groupby("road").impact_factor.mean().to_dict()
    impacts |= {code: impacts[road] for code, road in _ROAD_CODES.items()}
    rows["road_impact"] = (
        _words(table, "road", list(impacts)).map(impacts) if table.has("road") else np.nan
    )
    rows["rigid_joints"] = 1.0
    if table.has("joint"):
        rigid = table.labels("joint").map(labels.fold).map(_RIGID_JOINTS)
        if (other := rigid.isna() & ~labels.is_unknown(table.text("joint")) & table.used).any():
            table.warn(
                f"the joints {listing(table.text('joint')[other].unique(), 5)} were taken as "
                f"sockets. With `aliases`, call each one of: {listing(_RIGID_JOINTS)}."
            )
        rows["rigid_joints"] = rigid.fillna(1.0)

    words = pd.DataFrame(columns=[*SIZES, *DEFENCES])
    # `soil` or `lining` alone is as likely to be a description as a screening word.
    if sum(map(table.has, words.columns)) > 3:
        known = dict.fromkeys(SIZES, vocabulary.sizes)
        known |= dict.fromkeys(DEFENCES, vocabulary.soundness)
        words = pd.DataFrame({name: _words(table, name, list(known[name])) for name in known})
    own = pd.DataFrame(index=table.index)
    for name in factors.columns:
        numeric = factors[name].dtype.kind == "f"
        own[name] = table.numbers(name) if numeric else table.labels(name).map(labels.fold)
    table.need_rows()
    if (twice := rows.id.duplicated() & table.used).any():
        table.warn(f"the ids {listing(rows.id[twice].unique(), 5)} occur more than once.")
    words = words[words.index.isin(table.index[table.used])].dropna()
    return Links(rows[table.used], words, own[table.used]), table.account()


def _words(table: Table, name: str, known: list[str]) -> pd.Series:
    text = table.labels(name)
    words = text.map({word: labels.fold(word) for word in text.unique()})
    words = words.mask(text == labels.UNKNOWN)
    problem = f"is not in the vocabulary. Use one of: {listing(known, 60)}."
    table.refuse(words.notna() & ~words.isin(known), name, problem)
    return words


def read_history(source: FileKeys, factors: list[str]) -> tuple[pd.DataFrame, pd.Series, UserRows]:
    """The factors of past links, as numbers or else as categories, and whether each broke."""
    measures = {name: LINK_FIELDS[name] for name in factors if name in MEASURES}
    table = Table(
        source, "durability.history_file", {"broke": Field("broken failed"), **measures}, factors
    )
    broke, x = table.flags("broke", (_BROKE, _LASTED)), pd.DataFrame(index=table.index)
    for name in factors:
        x[name] = table.numbers_or_labels(name)
        if x[name].dtype.kind == "f":
            continue
        x[name] = x[name].map(labels.fold)
        if x[name].nunique() > _MOST_LEVELS:
            raise InputError(
                f"{table.name}: the factor {name} has over {_MOST_LEVELS} values. Merge them "
                "with `aliases`."
            )
    table.set_aside(broke.isna(), "it does not say whether the link broke")
    table.set_aside(x.isna().any(axis=1), "a factor is missing")
    table.need_rows()
    if min(broke[table.used].sum(), (1 - broke[table.used]).sum()) < 5:
        raise InputError(
            f"{table.name} needs at least five links that broke and five that did not."
        )
    rows = x.assign(**{" broke": broke})[table.used]
    rows = rows.sort_values(list(rows.columns))
    user, rows = UserRows(table, rows.index), rows.reset_index(drop=True)
    return rows[factors], rows[" broke"], user


def read_pits(source: FileKeys) -> tuple[pd.DataFrame, UserRows]:
    """The deepest pit on each sample (pit_depth), and where known its years and its wall."""
    table = Table(source, "durability.pits_file", PIT_FIELDS)
    pits = pd.DataFrame(dict(zip(("pit_depth", "side"), table.censored("pit_depth"), strict=True)))
    clock = next((name for name in ("unlined_years", "service_years") if table.has(name)), None)
    pits["years"] = table.numbers(clock) if clock else np.nan
    pits["wall"] = table.optional_numbers("wall")
    table.set_aside(~(pits.pit_depth >= 0), "the pit depth is missing or negative")
    if clock:
        table.set_aside(~(pits.years > 0), "the years are missing, zero or negative")
    table.need_rows()
    if not (pits.pit_depth[table.used] > 0).any():
        raise InputError(f"{table.name} holds no pit deeper than zero, so there is nothing to fit.")
    if ((pits.pit_depth == 0) & table.used).any():
        table.note(
            f"Rows {table.rows(pits.pit_depth == 0)} have no pit, and count as shallower than any "
            "measured."
        )
    return pits[table.used], UserRows(table, table.index[table.used])


def read_fatigue(source: FileKeys) -> tuple[pd.DataFrame, UserRows]:
    """Read fatigue tests: stress, cycles, runout (1 if unbroken), sooner (`<`), service_years."""
    table = Table(source, "durability.fatigue_file", FATIGUE_FIELDS)
    tests = pd.DataFrame({"stress": table.numbers("stress")})
    tests["cycles"], side = table.censored("cycles")
    if not table.has("runout"):
        _guess_runouts(table)
    is_marked = table.has("runout")
    tests["runout"] = table.flags("runout", (_LASTED, _BROKE)).fillna(0) if is_marked else 0.0
    tests["runout"], tests["sooner"] = tests.runout.mask(side > 0, 1.0), side < 0
    tests["service_years"] = table.optional_numbers("service_years")
    is_usable = (tests.stress > 0) & (tests.cycles > 0)
    table.set_aside(~is_usable, "the stress or the cycles are missing or not positive")
    table.need_rows()
    tests = tests[table.used]
    if not is_marked and (tests.cycles[tests.runout == 0] == tests.cycles.max()).sum() > 1:
        table.warn(
            "several tests end at the same count. If they are run-outs, mark them in a "
            "`runout` column."
        )
    return tests, UserRows(table, tests.index)


def _guess_runouts(table: Table) -> None:
    """Look for a column that says, in words or as flags, which tests ended unbroken."""
    for header in table.unclaimed_headers:
        said = table.text(header).map(labels.fold)[table.used]
        flags, name = labels.flags(table.text(header)), labels.fold(header).rstrip("?")
        is_flag = (flags.notna() | (said == ""))[table.used].all()
        says_which = said.str.fullmatch(f"{_LASTED}|{_BROKE}|f|").all()
        names_runouts = says_which and said.str.fullmatch(_LASTED).any()
        if names_runouts or (is_flag and re.fullmatch(_LASTED, name)):
            table.rename("runout", header)
        elif is_flag and re.fullmatch(_BROKE, name):
            table.supply("runout", flags.map({0: "yes"}))
        else:
            continue
        table.note(f"The column {header} was taken to mark the run-outs.")
