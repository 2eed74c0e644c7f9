"""Notice a log that holds other jobs beside main breaks, by the words in any of its columns."""

import json
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from pipefit.datasets.errors import listing
from pipefit.datasets.intake import headers, labels
from pipefit.datasets.intake.table import Table

_BREAK = (
    r"br(?:ea)?k(?:s|age)?\b|broken|leak|burst|ruptur|fail|rotura|aver[ií]a|fuga|\bbris\b|\bcasse"
    r"|fuite|bruch|br[üu]e?che|schaden|\bwmb\b|breuk|\blek(?:kage)?\b|rottur|perdita|vazamento|brott\b"
    r"|l[äa]ck(?:a|age)\b|brudd?\b|awari"
)
_MAIN = r"(?:water ?)?mains?\b|\bpipes?\b|\bwm\b|conduite|leitung|tuber[ií]a"
_CLASS = "distribution|transmission|trunk"
_WAY_OF_BREAKING = (
    r"crack|split|(?<!sink)hole\b|circ|longit|joint|corro|blow|shear|\bbell\b|\bring\b|fractur"
    r"|\bpit(?:ting)"
)
_OTHER_ASSET = (
    r"hydrant|\bhyd\b|valve|\bvlv\b|meter|\bmtr\b|service|\bsvc\b|lateral|curb|kerb|manhole|\btap"
    r"|sewer|storm|\bpump|ferrule|stop ?(?:cock|tap)|private|(?:communication|supply) pipe|\bgas\b"
    r"|customer (?:side|leak)|irrigation|\bpower\b|vanne|borne|compteur|branchement|v[aá]lvula"
    r"|idrante|contador|medidor|acometida|schieber|z[äa]e?hler|anschluss|brandkraan|afsluiter"
    r"|aansluit|contatore|allacci|saracinesca|hidr[ôo]metro|ramal|liga[çc][ãa]o|ventil|m[äa]tar[be]"
    r"|brandpost|zasuw|wodomierz|przy[łl][ąa]cz"
)
_OTHER_WORK = (
    r"flush|inspect|survey|detection|locat(?:e|ing)|paving|restoration|pothole|sampl|thaw|shut"
    r"|turn o(?:n|ff)|install|connect|maintenance|exercis|complaint|pressure\b|quality|\btest|clean"
    r"|reading|billing|no leak|false alarm|cancel|rin[cç]age|sp[üu]e?lung|wartung|spui|spolning"
)
_MEASURE = r"\b(?:length|km|miles|customers|population|rate|costs?|per)\b"
"""The words for rows of measures, which a table with a column for each year may also have."""
_OF_A_BREAK = re.compile(
    "cause|mode|nature|defect|remark|comment|note|soil|surface|address|street|road"
)
"""Headers of columns that describe a break. A valve or pressure there is no other job."""
_MAYBE_OF_A_BREAK = re.compile("reason|location")
_OF_PEOPLE = re.compile("crew|(?:reported|found|detected)by")
_IS_A_BREAK = re.compile("(?:is)?(?:water)?(?:main)?(?:break|burst)(?:flag|yn|ind)?")
_OF_JOBS = re.compile("^(job|work|activity|task|wo|problem|request).*(type|categ|code|class|kind)")
_SAMPLE, _REPEATED, _NOTABLE = 20_000, 0.6, 0.05


class JobKinds(NamedTuple):
    header: str
    counts: pd.Series
    """The count of each of its values, commonest first."""
    breaks: list[str]
    others: list[str]
    """Values that plainly name another job. The rest are unclear."""
    is_free_text: bool = False
    """Whether the column is free text. Its values are then the first words of its cells."""
    is_descriptive: bool = False
    """The column may only say how or why each main broke."""

    def share(self, values: list[str]) -> float:
        return self.counts[values].sum() / self.counts.sum()

    @property
    def is_plain(self) -> bool:
        """Whether nearly every value is recognised as either a break or another job."""
        is_known = 1 - self.share(self.breaks + self.others) < min(self.share(self.others), 0.35)
        return is_known and bool(self.breaks) and not self.is_descriptive


def find(table: Table, among: list[str]) -> JobKinds | None:
    """The column that shows the most rows to be no main break."""
    among = [header for header in among if not _OF_PEOPLE.search(headers.key(header))]
    found = [kinds for header in among if (kinds := _kinds(table, header))]
    return max(
        found, key=lambda k: (not k.is_free_text, k.is_plain, k.share(k.others)), default=None
    )


def warn_if_unfiltered(table: Table, group_by: Sequence[str] = ()) -> None:
    """Warn if other jobs count as breaks, as they do even when they are groups of their own."""
    filtered = {table.header(name) for name in table.source.keep}
    groups = [header for header in map(table.require, group_by) if header not in filtered]
    if not (kinds := find(table, [*table.unclaimed_headers, *groups])):
        return
    rest = kinds.counts.drop(kinds.breaks)
    said = f"suggests that {rest.sum():,} of {kinds.counts.sum():,} rows are no main breaks"
    name, values = (json.dumps(v, ensure_ascii=False) for v in (kinds.header, kinds.breaks[:6]))
    values = values if 0 < len(kinds.breaks) <= 6 else "[...]"
    advice = (
        f"Select the breaks with `keep.{name} = {values}`, or list there every value that is one."
    )
    if kinds.is_free_text:
        advice = "Add a column that says which rows are breaks, and select them with `keep`."
    table.warn(
        f"{kinds.header} {said if kinds.breaks else 'seems to tell kinds of job apart'} "
        f"({listing(rest.index, 4)}), yet they all count. {advice}"
    )


def naming_breaks(values: Iterable[str], plainly: bool = False) -> list[str]:
    """The values that name a break or, unless `plainly`, a way of breaking."""
    return [value for value in values if _named(value) in ("break", "break" if plainly else "way")]


def _kinds(table: Table, header: str) -> JobKinds | None:
    text, key = table.text(header)[table.used], headers.key(header)
    some = text.iloc[:: 1 + len(text) // _SAMPLE]
    if _IS_A_BREAK.fullmatch(key) and (flagged := _in_flags(header, text)):
        return flagged
    is_descriptive, may_describe = (bool(p.search(key)) for p in (_OF_A_BREAK, _MAYBE_OF_A_BREAK))
    if not some.str.contains("(?i)break|brk|main|pipe|" + _BREAK + "|" + _MAIN).any():
        is_of_assets = not (is_descriptive or may_describe) and _names_other_assets(some)
        return _unnamed(header, text, is_of_assets)
    text = text[~labels.is_unknown(text)]
    if is_free_text := not _repeats(counts := text.value_counts()):
        counts = text.str.extract(r"^\W*((?:[^\W\d]+\W*){1,3})")[0].str.strip().value_counts()
        if is_descriptive or may_describe or not _repeats(counts):
            return None
    named = {value: _named(value) for value in counts.index}
    certain, ways, others = (
        [value for value in named if named[value] == own] for own in ("break", "way", "job")
    )
    breaks = [value for value in named if named[value] in ("break", "way")]
    kinds = JobKinds(header, counts, breaks, others, is_free_text)
    if not certain or (kinds.share(certain) < 0.01 and kinds.share(others) < 0.3):
        return None
    # No log of main breaks alone would call only some of them that.
    says_main_break = any(re.search(f"mains? ?(?:{_BREAK})", _words(value)) for value in certain)
    if may_describe and not says_main_break:
        is_descriptive |= kinds.share(breaks + others) < 1 - _NOTABLE
    kinds = kinds._replace(is_descriptive=is_descriptive or kinds.share(ways) > 0.1)
    if kinds.is_descriptive or is_free_text:
        return kinds if kinds.share(others) > 0.3 else None
    is_mixed = kinds.share(breaks) < (0.9 if says_main_break else 0.7)
    return kinds if is_mixed or kinds.share(others) >= _NOTABLE else None


def _repeats(counts: pd.Series) -> bool:
    return counts[counts > 1].sum() > _REPEATED * counts.sum()


def _in_flags(header: str, text: pd.Series) -> JobKinds | None:
    counts = text[~labels.is_unknown(text)].value_counts()
    said = labels.flags(counts.index.to_series().astype("str"))
    if said.isna().any() or said.nunique() < 2:
        return None
    return JobKinds(header, counts, list(said.index[said == 1]), list(said.index[said == 0]))


def _names_other_assets(text: pd.Series) -> bool:
    usual = text.value_counts(normalize=True).head(20)
    assets = {v: found[0] for v in usual.index if (found := re.search(_OTHER_ASSET, _words(v)))}
    return len(set(assets.values())) > 1 and 0.3 < usual[list(assets)].sum() < 1 - _NOTABLE


def _unnamed(header: str, text: pd.Series, is_of_assets: bool) -> JobKinds | None:
    """The kinds in a column of jobs where no value names a break, so the user must choose."""
    if not (is_of_assets or _OF_JOBS.search(headers.key(header))):
        return None
    counts = text[~labels.is_unknown(text)].value_counts()
    is_mixed = len(counts) >= 3 and counts.iloc[0] < 0.8 * counts.sum() and _repeats(counts)
    are_codes = all(re.fullmatch(r"[A-Z\d_-]{1,5}", code) for code in counts.index)
    return JobKinds(header, counts, [], []) if is_mixed and (are_codes or is_of_assets) else None


def _words(value: object) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(value))).lower().strip()


def _named(value: str) -> str:
    """Classify a value as a "break", a "way" of breaking, another "job", or "" if unclear."""
    words = _words(value)
    is_of_an_asset = re.search(_OTHER_ASSET, words)
    if is_of_an_asset or re.search(f"{_OTHER_WORK}|{_MEASURE}", words):
        is_break = re.search(f"(?:{_MAIN}) ?(?:{_BREAK})", words) or (
            re.match(r"(?:break|burst|leak repair(?:ed)?)\b", words) and not is_of_an_asset
        )
        is_other = re.search(
            rf"service|sewer|survey|\bgas\b|supply|communication|{_MEASURE}", words
        )
        return "break" if is_break and not is_other else "job"
    a_main = rf"(?:repair )?(?:(?:{_CLASS}) )?(?:{_MAIN})(?: repairs?\b.*)?"
    if re.search(_BREAK, words) or re.fullmatch(f"{a_main}|{_CLASS}", words):
        return "break"
    return "way" if re.search(_WAY_OF_BREAKING, words) else ""
