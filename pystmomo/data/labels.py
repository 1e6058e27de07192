"""Ages and years as people write them: one label, or a selection of many."""

from __future__ import annotations

import re
from collections.abc import Iterable
from numbers import Real
from typing import NamedTuple

from pystmomo.errors import DataError, DataWarning, warn

Selection = str | int | Iterable[int] | None

_MAX_LABEL = 100_000


class Age(NamedTuple):
    """An age label: where it starts, how many years it spans if it says, and whether it is open."""

    start: int
    width: int | None = None
    open: bool = False


def parse_age(label: object) -> Age:
    """Read an age such as 65, "65", "1-4" or "110+"."""
    text = str(label).strip()
    if match := re.fullmatch(r"(\d{1,3})\s*\+", text):
        return Age(int(match[1]), open=True)
    if (match := re.fullmatch(r"(\d{1,3})\s*-\s*(\d{1,3})", text)) and int(match[2]) >= int(
        match[1]
    ):
        return Age(int(match[1]), int(match[2]) - int(match[1]) + 1)
    return Age(parse_label(label, "age"))


def parse_label(label: object, noun: str) -> int:
    """Read an age or year that is a whole number, or the text of one."""
    if isinstance(label, str) and re.fullmatch(r"\s*\d{1,5}(\.0*)?\s*", label):
        return int(float(label))
    if isinstance(label, Real) and not isinstance(label, bool):
        value = float(label)
        if value.is_integer() and 0 <= value < _MAX_LABEL:
            return int(value)
    raise DataError(f"Cannot read the {noun} {label!r}: write it as a whole number, 0 or more.")


def parse_range(selection: Selection, noun: str) -> tuple[int, int] | None:
    """The ends of an inclusive range such as "55:89" or `range(55, 90)`; None for other input."""
    if isinstance(selection, range) and selection and abs(selection.step) == 1:
        ends = [selection[0], selection[-1]]
    elif isinstance(selection, str) and "," not in selection:
        ends = [parse_label(part, noun) for part in _split_range(selection, noun)]
    else:
        return None
    return min(ends), max(ends)


def parse_labels(selection: Selection, noun: str) -> list[int]:
    """Every label of a selection, in order. Text may join ranges: "1914:1918,2020"."""
    if selection is None:
        return []
    if isinstance(selection, str):
        ranges = [parse_range(part, noun) for part in selection.split(",")]
        return sorted({label for ends in ranges if ends for label in range(ends[0], ends[1] + 1)})
    items = selection if isinstance(selection, Iterable) else [selection]
    labels = sorted({parse_label(item, noun) for item in items})
    if isinstance(selection, tuple) and len(selection) == 2 and labels[-1] - labels[0] > 1:
        low, high = labels
        warn(
            f"({low}, {high}) was read as those two {noun}s alone. Write '{low}:{high}' for the "
            f"range, or [{low}, {high}] to confirm the two.",
            DataWarning,
        )
    return labels


def reusable(selection: Selection) -> Selection:
    """A selection that can be read more than once, as a generator cannot."""
    return list(selection) if hasattr(selection, "__next__") else selection  # type: ignore[arg-type]


def _split_range(text: str, noun: str) -> list[str]:
    if not re.fullmatch(r"\s*\d+\s*(:\s*\d+\s*)?", text):
        example = "55:89" if noun == "age" else "1970:2019"
        raise DataError(f"Cannot read the {noun}s {text!r}: write a range as in R, {example!r}.")
    return text.split(":")
