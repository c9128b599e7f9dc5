"""Numbers and names as text: stable digits, safe escapes, and a check on the prose."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

# Values that sit exactly between two roundings (0.125, 2.5) are common, and round-off would tip
# them either way on different processors. This factor moves the boundary to where none sits.
_OFF_THE_BOUNDARY = 1 + 1.37e-7
_NUMBER = re.compile(r"[-−]?\d[\d,]*(?:\.(\d+))?")


def number(value: Any, spec: str | int = 3) -> str:
    """Format a number with a format `spec`, or to that many significant digits.

    >>> number(106.64), number(0.17), number(2605.3), number(-1e-12, ".2f"), number(3.1e-6, 2)
    ('107', '0.170', '2605', '0.00', '3.1e-06')
    """
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return str(value)
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "-∞"
    value = value * _OFF_THE_BOUNDARY
    if isinstance(spec, int):
        power = int(f"{value:.{spec - 1}e}".split("e")[1])
        spec = f".{max(spec - 1 - power, 0)}f" if -5 < power < 6 else f".{spec - 1}e"
    text = format(value, spec) if value else format(0, spec if "%" in spec or "f" in spec else "d")
    return text.lstrip("+-") if float(text.rstrip("%").replace(",", "")) == 0 else text


def literal(name: Any) -> str:
    """A name from a user's file, made safe for a Matplotlib label: no maths, never hidden."""
    text = str(name).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def markdown_text(text: Any) -> str:
    """Escape text so that Markdown shows it as it is, with no HTML, links or maths."""
    escaped = re.sub(r"([\\`*_\[\]{}|~])", r"\\\1", " ".join(str(text).split()))
    escaped = escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # JupyterLab typesets a pair of escaped dollars unless an element separates them.
    return escaped.replace("$", r"<span>\$</span>")


def spreadsheet_text(text: Any) -> Any:
    """Prefix an apostrophe to text that a spreadsheet would run as a formula."""
    if isinstance(text, str) and text.lstrip()[:1] in ("=", "+", "-", "@"):
        return text if re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", text) else "'" + text
    return text


def check_prose(quotes: Mapping[str, Any]) -> None:
    """Print a notice for each phrase of the text whose numbers this run does not bear out.

    Each key is a phrase from the chapter. Its value is the computed number, or a list with one
    for each number in the phrase, which must round to what is written. A phrase that ends in
    zeros without a decimal point, such as "about 2,600", is taken as rounded to that place.

    >>> check_prose({"overshoots by 1.68 °C": 1.684, "about 100 times": 98})
    >>> check_prose({"overshoots by 1.68 °C": 1.70})
    The text says "overshoots by 1.68 °C", but this run gives 1.700.
    """
    for phrase, values in quotes.items():
        computed = np.atleast_1d(np.asarray(values, dtype=float))
        written = list(_NUMBER.finditer(phrase))
        agree = len(written) == len(computed)
        for match, value in zip(written, computed, strict=False):
            digits = match[0].replace(",", "").replace("−", "-")
            zeros = len(digits) - len(digits.rstrip("0")) if "about" in phrase.lower() else 0
            place = 10.0 ** (-len(match[1]) if match[1] else min(zeros, max(len(digits) - 2, 1)))
            agree &= abs(float(digits) - value) <= 0.501 * place
        if not agree:
            found = ", ".join(number(value, 4) for value in computed)
            print(f'The text says "{phrase}", but this run gives {found}.')
