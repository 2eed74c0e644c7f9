"""Notice a log that holds other jobs beside main breaks, by the words in any of its columns."""

import json
import re
from typing import NamedTuple

import pandas as pd

from pipefit.datasets.errors import listing
from pipefit.datasets.intake import headers, labels
from pipefit.datasets.intake.table import Table

_BREAK = (
    r"br(?:ea)?k(?:s|age)?\b|broken|leak|burst|ruptur|fail|rotura|aver[ií]a|fuga|\bbris\b|\bcasse"
    r"|fuite|bruch|br[üu]e?che|schaden|\bwmb\b"
)
_MAIN = r"(?:water ?)?mains?\b|\bpipes?\b|\bwm\b|conduite|leitung|tuber[ií]a"
_WAY_OF_BREAKING = (
    r"crack|split|hole\b|circ|longit|joint|corro|blow|shear|\bbell\b|\bring\b|fractur|\bpit(?:ting)"
)
_OTHER_JOB = (
    r"hydrant|\bhyd\b|valve|\bvlv\b|meter|\bmtr\b|service|\bsvc\b|lateral|curb|kerb|flush|inspect"
    r"|survey|detection|locat(?:e|ing)|paving|restoration|pothole|manhole|sampl|thaw|shut|\btap"
    r"|turn o(?:n|ff)|sewer|storm|install|connect|maintenance|exercis|complaint|pressure\b|quality"
    r"|\btest|clean|\bpump|reading|billing|no leak|false alarm|cancel|ferrule|stop ?cock|private"
    r"|vanne|borne|compteur|branchement|rin[cç]age|v[aá]lvula|hidrante|contador|medidor|acometida"
    r"|schieber|z[äa]e?hler|anschluss|sp[üu]e?lung|wartung"
)
_OF_A_BREAK = re.compile(
    "cause|reason|mode|nature|defect|remark|comment|note|address|street|location|road|soil|surface"
)
"""Headers of columns that describe a break. A valve or pressure there is no other job."""
_OF_JOBS = re.compile("^(job|work|activity|task|wo|problem|request).*(type|categ|code|class|kind)")
_SAMPLE, _REPEATED, _NOTABLE = 20_000, 0.6, 0.05


class JobKinds(NamedTuple):
    header: str
    counts: pd.Series
    """Of its values, commonest first."""
    breaks: list[str]
    others: list[str]
    """Values that plainly name another job. The rest are unclear."""
    is_free_text: bool = False
    """The values are then the first words of its cells."""

    def share(self, values: list[str]) -> float:
        return self.counts[values].sum() / self.counts.sum()

    @property
    def is_plain(self) -> bool:
        """Nearly every value is known for what it is."""
        return 1 - self.share(self.breaks + self.others) < min(self.share(self.others), 0.35)


def find(table: Table, among: list[str]) -> JobKinds | None:
    """The column that shows the most rows to be no main break."""
    found = [kinds for header in among if (kinds := _kinds(table, header))]
    return max(
        found, key=lambda k: (not k.is_free_text, k.is_plain, k.share(k.others)), default=None
    )


def warn_if_unfiltered(table: Table) -> None:
    if not (kinds := find(table, table.unclaimed_headers)):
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


def _kinds(table: Table, header: str) -> JobKinds | None:
    text, key = table.text(header)[table.used], headers.key(header)
    some = text.iloc[:: 1 + len(text) // _SAMPLE]
    if not some.str.contains("(?i)break|brk|main|pipe|" + _BREAK + "|" + _MAIN).any():
        return _in_codes(header, text) if _OF_JOBS.search(key) else None
    text, is_descriptive = text[~labels.is_unknown(text)], bool(_OF_A_BREAK.search(key))
    if is_free_text := not _repeats(counts := text.value_counts()):
        counts = text.str.extract(r"^\W*((?:[^\W\d]+\W*){1,3})")[0].str.strip().value_counts()
        if is_descriptive or not _repeats(counts):
            return None
    named = {value: _named(value) for value in counts.index}
    breaks, others = ([v for v in named if named[v] in own] for own in (("break", "way"), ["job"]))
    kinds = JobKinds(header, counts, breaks, others, is_free_text)
    if kinds.share([value for value in named if named[value] == "break"]) < 0.01:
        return None
    is_descriptive |= kinds.share([value for value in named if named[value] == "way"]) > 0.1
    if is_descriptive or is_free_text:
        return kinds if kinds.share(others) > 0.3 else None
    return kinds if kinds.share(others) >= _NOTABLE or kinds.share(breaks) < 0.7 else None


def _repeats(counts: pd.Series) -> bool:
    return counts[counts > 1].sum() > _REPEATED * counts.sum()


def _in_codes(header: str, text: pd.Series) -> JobKinds | None:
    """Only the utility knows which code is a break, if the header says that they are of jobs."""
    counts = text[~labels.is_unknown(text)].value_counts()
    is_mixed = len(counts) >= 3 and counts.iloc[0] < 0.8 * counts.sum() and _repeats(counts)
    are_codes = all(re.fullmatch(r"[A-Z\d_-]{1,5}", code) for code in counts.index)
    return JobKinds(header, counts, [], []) if is_mixed and are_codes else None


def _named(value: str) -> str:
    """ "break", "way" of breaking, another "job", or nothing that is clear."""
    words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", value)).lower().strip()
    if re.search(_OTHER_JOB, words):
        is_of_a_main = re.search(f"(?:{_MAIN}) ?(?:{_BREAK})", words)
        return "break" if is_of_a_main and not re.search("service|sewer|survey", words) else "job"
    if re.search(_BREAK, words) or re.fullmatch(f"(?:repair )?(?:{_MAIN})(?: repairs?)?", words):
        return "break"
    return "way" if re.search(_WAY_OF_BREAKING, words) else ""
