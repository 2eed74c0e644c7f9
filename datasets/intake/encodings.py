"""Which encoding a text file is in."""

import codecs
import re
from itertools import islice
from pathlib import Path

from charset_normalizer import from_bytes

from pipefit.datasets.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp874"]
_ALPHABETS = {
    "cp1252": [
        "àâæçéèêëîïôœùûü",
        "äöüßé",
        "áéíóúüñ",
        "áàâãçéêíóôõú",
        "æøåäöé",
        "àèéìòù",
        "áðéíóúýþæö",
    ],
    "cp1250": ["ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"],
}
"""The accented letters of each language that uses the code page."""
_SIGNS = "°²³µ£€¥§©®±×·–—‘’“”„«»…½¼¾ºª¿¡Ø\xa0"


def detect(path: Path) -> tuple[str, bool]:
    """The encoding, and whether the bytes prove it."""
    with path.open("rb") as stream:
        start = stream.read(4096)
        for mark, encoding in _MARKS.items():
            if start.startswith(mark):
                return encoding, True
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
            return "utf-16-le" if odd > even else "utf-16-be", True
        if 0 in start:
            raise InputError(f"{path.name} is not a text table. Export it as CSV or Excel.")
        stream.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block := stream.read(1 << 20):
                decoder.decode(block)
            decoder.decode(b"", final=True)
            return "utf-8", True
        except UnicodeDecodeError:
            stream.seek(0)
            sample = b"".join(islice((line for line in stream if not line.isascii()), 500))
    _refuse_damaged_utf8(path, sample)
    return _code_page(sample), False


def _refuse_damaged_utf8(path: Path, sample: bytes) -> None:
    """Refuse UTF-8 with a stray byte, since a code page would garble all its other accents."""
    text = sample.decode("utf-8", "replace")
    damaged = text.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", text)) > 10 * max(damaged, 1):
        with path.open(encoding="utf-8", errors="replace") as lines:
            line = next(number for number, line in enumerate(lines, 1) if "\ufffd" in line)
        raise InputError(
            f"{path.name} is UTF-8, but line {line} has a character that is not. Retype it there, "
            "or set `encoding`."
        )


def _code_page(sample: bytes) -> str:
    """Guess the code page. A short text is judged by whether its accents are of one language."""
    fits = {page: _as_one_language(sample, page) for page in _ALPHABETS}
    latin = max(fits, key=fits.__getitem__)
    longest_run = max(map(len, re.findall(rb"[\x80-\xff]+", sample)))
    if fits[latin] > 0.95 and longest_run <= 4:
        return latin
    if _is_japanese(sample):
        return "cp932"
    if longest_run <= 2 and fits[latin] >= 0:
        return "cp1252" if fits["cp1252"] > fits[latin] - 0.2 else latin
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _as_one_language(sample: bytes, page: str) -> float:
    """The share of the characters beyond ASCII that suit the best language; −1 if undecodable."""
    try:
        text = sample.decode(page)
    except UnicodeDecodeError:
        return -1.0
    heaped = re.findall(f"[{_SIGNS[:-1]}]{{2}}", text)
    # A sign is in order unless it lies within a word, as an apostrophe may, or beside another.
    text = re.sub(
        f"(?<![^\\W\\d_])[{_SIGNS}](?![a-z]{{2}})|[{_SIGNS}](?![^\\W\\d_])|[’–\xa0]", "", text
    )
    letters = re.findall(r"[^\x00-\x7f]", text.lower()) + heaped
    counts = [sum(letter in alphabet for letter in letters) for alphabet in _ALPHABETS[page]]
    return max(counts) / len(letters) if letters else 1.0


def _is_japanese(sample: bytes) -> bool:
    """Whether it is nearly all kana and common kanji, whose first bytes are 0x81 to 0x98."""
    try:
        letters = re.findall(r"[^\x00-\x7f]", sample.decode("cp932"))
    except UnicodeDecodeError:
        return False
    common = [letter.encode("cp932")[0] <= 0x98 for letter in letters]
    return sum(common) >= 0.8 * len(common)
