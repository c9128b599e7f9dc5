"""What one cell of a log holds. A cell is stripped text, or a float from a workbook."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache
from typing import Any

import numpy as np

NAN = np.nan
Notes = list[str]
#: Words that instruments, historians and spreadsheets write in place of a reading.
MISSING = re.compile(
    r"(?i)|-+|\?+|\*+|[–—]|n/?a|n\.?[ad]\.?|nan|nat|null|none|[-+]?inf(inity)?|#\S+[!?]|#n/?[av]"
    r"|bad( .*)?|err(or)?|no data|shutdown|(i/o )?timeout|comm fail"
    r"|(calc |scan )(failed|off)|.*(out|over|under) ?(of )?range|over(flow)?|ovrflw"
)
UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|(?!\w+ ?[(\[]|(?-i:[A-Z][a-z]{2,} )).{0,7}[/%°µμ²³].{0,7}|-|1|deg"
    r"|(deg ?)?[cfk]|[mkn]?(s|g|l|m|v|a|w|j|pa|bar|mol|hz)[23]?"
    r"|sec(ond)?s?|min(ute)?s?|h(ou)?rs?|h|d|days?|rpm|s?lpm|vvm|ph|pp[mb]|psi[ag]?|atm|au|od|units?"
    r"|volts?|amps?|percent|kelvin|celsius|[ymdhs]{1,4}([-/.: ][ymdhs]{1,4})+"
)
CLOCK = r"\d+:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[-/. ]?{_MONTH}[-/ ]?\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})"
)
_ZONE = r"z|utc|[-+]\d\d:?(?:\d\d)?"
STAMP = re.compile(rf"(?i)^(?:[a-z]{{3,9}},? )?({DATE})(?:(?:t|,? +|_)({CLOCK}) ?({_ZONE})?)?$")
_NUMBER = r"[-+]?(([1-9]\d?\d?((GROUP\d{3})+|([ '’]\d{3})+)|\d+)(MARK\d*)?|MARK\d+)([eE][-+]?\d+)?"
_POINT = re.compile(_NUMBER.replace("MARK", r"\.").replace("GROUP", ","))
_COMMA = re.compile(_NUMBER.replace("MARK", ",").replace("GROUP", r"\."))
_AS_POINT = str.maketrans("", "", ", '’")
_AS_COMMA = str.maketrans(",", ".", ". '’")
_SUFFIX = re.compile(r"(.*\d) ?(?!/ ?\d)([^\d\s.,:+-].{0,11})")


class Kind(Enum):
    """What a cell holds. MISSING is a status word, or a reading beyond a limit of detection."""

    EMPTY = auto()
    MISSING = auto()
    WORD = auto()
    NUMBER = auto()
    STAMP = auto()


VALUES = Kind.NUMBER, Kind.STAMP


class Row(tuple[Any, ...]):
    """The cells of one line. It stands for `size` like lines, whose bytes are `text`."""

    size, text = 1, b""


def as_text(cell: Any) -> str:
    """The cell as a name. Full-width letters become plain ones, but m³ and µ stay as they are."""
    text = cell if isinstance(cell, str) else f"{cell:.15g}"
    return " ".join(re.sub("[！-～]", lambda m: unicodedata.normalize("NFKC", m[0]), text).split())


def readings(cell: Any) -> tuple[float, float]:
    """The cell as a number if the decimal mark is a point, and if it is a comma; else NaN.

    >>> readings("1,234"), readings("−1.5")
    ((1234.0, 1.234), (-1.5, nan))
    """
    if not isinstance(cell, str):
        return cell, cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    if cell.endswith(("-", ")")):  # negative numbers as accounting software writes them
        cell = re.sub(r"^(?:\(([\d., ]+)\)|([\d., ]+)-)$", r"-\1\2", cell)
    return (
        float(cell.translate(_AS_POINT)) if _POINT.fullmatch(cell) else NAN,
        float(cell.translate(_AS_COMMA)) if _COMMA.fullmatch(cell) else NAN,
    )


def decimal_marks(values: Any) -> set[int]:
    """The marks (0 a point, 1 a comma) without which one of these `readings` is no number."""
    valid = ~np.isnan(values)
    return {k for k in (0, 1) if (valid[:, k] & ~valid[:, 1 - k]).any()}


def split_unit(cell: Any) -> tuple[Any, str]:
    """Part "28.5 °C" into its number and its unit. Any other cell has no unit."""
    match = isinstance(cell, str) and len(cell) < 50 and _SUFFIX.fullmatch(cell)
    return (match[1], match[2]) if match and UNIT.fullmatch(match[2]) else (cell, "")


@lru_cache(4096)
def kind(cell: Any) -> Kind:
    """What the cell holds."""
    if not isinstance(cell, str) or cell.replace(".", "", 1).isdecimal() or _POINT.fullmatch(cell):
        return Kind.NUMBER
    if MISSING.fullmatch(cell) or re.fullmatch(r"[<>] ?[\d.,]+|O(ff|FF)", cell):
        return Kind.MISSING if cell else Kind.EMPTY
    if STAMP.match(cell) or re.fullmatch(CLOCK, cell, re.I):
        return Kind.STAMP
    return Kind.WORD if np.isnan(readings(split_unit(cell)[0])).all() else Kind.NUMBER


def is_value(cell: Any) -> bool:
    """Whether the cell is a number, with or without a unit, or a time stamp."""
    return kind(cell) in VALUES


def is_stamp(cell: Any) -> bool:
    """Whether the cell is a date, a time of day, or both."""
    return kind(cell) is Kind.STAMP


def is_word(cell: Any) -> bool:
    """Whether the cell is text that could be a name: neither a value nor a missing one."""
    return kind(cell) is Kind.WORD
