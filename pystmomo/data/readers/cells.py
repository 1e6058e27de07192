"""Ages, years and totals, as the cells of files spell them."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

from pystmomo.data.grid import MAX_AGE
from pystmomo.data.readers.names import plain

_UNIT = r"(?:years?(?: old)?|yrs?|y|ans?|jahre?|años?|anni|歳|岁|歲|세)"
_AGE = re.compile(
    rf"(?:(?:x|y|ages?|aged)[ _.]?)?(?P<under>< ?|under |less than |lt ?)?(?P<from>>= ?|≥ ?|ge ?)?"
    rf"(?P<start>\d{{1,3}})(?:[.,]0+)?(?: ?(?:-|to) ?(?P<end>\d{{1,3}}))? ?{_UNIT}? ?"
    r"(?P<open>\+|plus|(?:and|or|&) (?:over|older|above|more|up)|et plus|ou plus|und mehr|以上)?"
    rf" ?{_UNIT}?",
    re.ASCII,
)
_YEAR = re.compile(r"(?:(?:x|y|yr|year)[ _.]?)?(\d{1,4})(?:[.,]0+)?[年년]?", re.ASCII)
_TOTALS = {"total", "totals", "all", "all ages", "all years", "sum", "grand total", "subtotal"}
_UNKNOWN = {"unknown", "unk", "not stated", "ns", "age unknown", "unspecified"}


@lru_cache(maxsize=4096)
def age_label(cell: str) -> str | None:
    """An age as `labels.parse_age` reads it ("65", "1-4" or "110+"), if the cell is one."""
    text = _tidy(cell)
    # R turns the column names 110+ and 1-4 into X110. and X1.4.
    text = re.sub(r"^x(\d+)\.(\d+)$", r"\1-\2", re.sub(r"^x(\d+)\.$", r"\1+", text))
    if cut := re.fullmatch(r"\[(\d+), ?(?:(\d+)\)|inf[)\]])", text):  # R's cut(right = FALSE)
        text = f"{cut[1]}-{int(cut[2]) - 1}" if cut[2] else f"{cut[1]}+"
    if not (match := _AGE.fullmatch(text)):
        return None
    start, is_open = int(match["start"]), bool(match["open"] or match["from"])
    end = int(match["end"] or start)
    if bool(match["under"]) + bool(match["end"]) + is_open > 1:
        return None
    if match["under"]:
        start, end = 0, start - 1
    if not start <= end <= MAX_AGE:
        return None
    return f"{start}+" if is_open else str(start) if start == end else f"{start}-{end}"


@lru_cache(maxsize=4096)
def year_label(cell: str) -> int | None:
    """The calendar year, from 1000 to 2999, if the cell is one. R writes 1961 as X1961."""
    match = _YEAR.fullmatch(_tidy(cell))
    return int(match[1]) if match and 1000 <= int(match[1]) < 3000 else None


def is_total(cell: str) -> bool:
    """Whether a label marks a sum of other rows or columns."""
    return plain(cell) in _TOTALS


def is_unknown(cell: str) -> bool:
    """Whether a label marks deaths at an age that was not recorded."""
    return plain(cell) in _UNKNOWN


def explain_label(cell: str, noun: str) -> str:
    """Say why a cell is not an age or a year, and what to do."""
    text, start = _tidy(cell), f"cannot read the {noun} {cell[:40]!r}."
    if not text:
        return f"the {noun} is empty. Give every row its {noun}, also under a merged cell."
    if noun == "year" and re.fullmatch(r"\d{4}[+-]", text):
        return (
            f"{start} The HMD marks changes of territory so in Population.txt, whose head counts "
            "are not exposures: use Exposures_1x1.txt."
        )
    if noun == "year" and re.fullmatch(r"\d{4} ?[-/] ?\d{2,4}", text):
        return f"{start} Models need single calendar years: from the HMD, the 1x1 or 5x1 files."
    if noun == "year":
        return f"{start} Write a calendar year with four digits, such as 1961."
    if re.search(r"\d{4}-\d\d-\d\d|\d[-. ]+(jan|apr|may|sep|oct)|(jan|may|oct)[-. ]+\d", text):
        return f"{start} A spreadsheet turned a group such as 1-4 into a date: retype it as text."
    return f"{start} Write a whole age up to {MAX_AGE}, a group such as 1-4, or an open age, 110+."


def _tidy(cell: str) -> str:
    if len(cell) > 40 or (not cell.isascii() and "No" in map(unicodedata.category, cell)):
        return "?"  # a footnote's ¹ must not become a digit
    text = " ".join(unicodedata.normalize("NFKC", cell).casefold().split())
    return re.sub("[‐‑‒–—−]", "-", text)
