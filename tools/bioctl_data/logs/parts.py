"""Cutting a file into parts, at each line of names."""

import re
from collections.abc import Iterator
from itertools import pairwise

from bioctl_data.logs.cells import VALUES, Kind, Row, kind


class Line:
    """A row with the kind of each cell. `gap` says whether an empty line comes before it."""

    def __init__(self, number: int, row: Row, gap: bool) -> None:
        self.number = number
        self.row = row
        self.gap = gap
        self.kinds = tuple(map(kind, row))
        filled = [k for k, cell in enumerate(row) if cell != ""]
        self.width = filled[-1] + 1
        #: The places of its numbers and time stamps.
        self.values = [k for k in filled if self.kinds[k] in VALUES]
        #: Its first cell that is not empty, if that is a word.
        self.label = row[filled[0]] if self.kinds[filled[0]] is Kind.WORD else ""

    def at(self, place: int) -> Kind:
        """The kind of a cell, which may lie beyond the row's end."""
        return self.kinds[place] if place < len(self.kinds) else Kind.EMPTY

    def in_series(self, other: "Line") -> bool:
        """Whether the two open with labels that differ only in a number, as S1 and S2 do."""
        a, b = self.label, other.label
        return a != b and re.split(r"\d+", a) == re.split(r"\d+", b)

    def is_setting(self) -> bool:
        """Whether it is one name with one value."""
        return len(self.values) == 1 and bool(self.label) and self.at(0) not in VALUES


def _gives_names(line: Line, above: Line | None, below: Line) -> bool:
    """Whether the line names the readings `below`. `above` is the line that it touches, if any."""
    first = below.values[0]
    if line.at(first) in VALUES:  # as across a plate: 1, 2, 3 and so on
        return line.at(0) not in VALUES and line.row[1:7] in (tuple("123456"), (1, 2, 3, 4, 5, 6))
    words = {line.row[k] for k in below.values if line.at(k) is Kind.WORD}
    among_readings = above is not None and (
        above.at(first) in VALUES
        or (above.at(first) is Kind.MISSING and above.width >= below.width)
    )
    if among_readings and (len(words) < 2 or line.values):
        return False  # a status word or an event
    # Side cells, beyond an empty one, need no names.
    side = (*below.kinds, Kind.EMPTY).index(Kind.EMPTY, min(max(line.width, 2), len(below.kinds)))
    over = [line.at(k) for k in range(side) if below.kinds[k] in (*VALUES, Kind.WORD)]
    if not words:
        return False
    if line.values and line.width >= below.width and above and above.width > 1:
        return len(words) > 1 and 3 * over.count(Kind.WORD) > 2 * len(over)  # or it is a first row
    numbered = Kind.EMPTY not in over and (above is None or above.width < 2)  # "Time, 400, 410"
    return numbered or 3 * (over.count(Kind.WORD) + over.count(Kind.MISSING)) > 2 * len(over)


def _is_preamble(above: Line, line: Line, readings: list[Line]) -> bool:
    """Whether `above` is a setting, and no reading of the table that opens with these."""
    first, second = readings[0], readings[-1]
    numbered = first.in_series(second) and not above.in_series(first)
    return above.is_setting() and (numbered or line.width > above.width)


def _headings(lines: list[Line], fixed: bool) -> dict[int, list[int]]:
    """By the place of each first reading under a heading, the places of the heading's lines."""
    headings: dict[int, list[int]] = {}
    below = None  # the nearest line of readings further down
    first = len(lines)
    for i in reversed(range(len(lines))):
        line = lines[i]
        above = None if line.gap else lines[i - 1]
        if below and above and _is_preamble(above, line, lines[first : first + 2]):
            above = None
        if below and fixed and i == 0:
            headings.setdefault(first, []).insert(0, i)
        elif below and line.in_series(below) and len(line.kinds) == len(below.kinds):
            first = i  # a sample, even if it has no reading
            below = line if line.values else below
        elif below and _gives_names(line, above, below):
            headings.setdefault(first, []).insert(0, i)
        elif line.values:
            first, below = i, line
        elif below and first == i + 1 and line.at(below.values[0]) is Kind.MISSING:
            first = i
    return dict(sorted(headings.items()))


def _goes_on(lines: list[Line], first: int, heading: list[int], earlier: list[int]) -> bool:
    """Whether a heading only repeats the `earlier` one, as at the top of a new page."""
    if not {lines[i].row for i in heading} <= {lines[i].row for i in earlier}:
        return False
    now = lines[first]
    before = [line for line in lines[earlier[-1] + 1 : heading[0]] if line.values]
    if not before or (before[-1] is lines[heading[0] - 1] and not lines[heading[0]].gap):
        return True
    if now.label and not now.in_series(before[-1]):
        return False
    times = (re.findall(r"\d+\.?\d*", str(line.row[0])) for line in (before[-1], now))
    was, is_now = ([float(part) for part in time] for time in times)
    return is_now > was


def parts(lines: list[Line], fixed: bool) -> Iterator[tuple[list[Line], bool]]:
    """The lines of each part but for its names, and whether it has names."""
    headings = _headings(lines, fixed)
    names = {i for heading in headings.values() for i in heading}
    cuts = list(headings)[:1]
    for (_, earlier), (first, heading) in pairwise(headings.items()):
        if not _goes_on(lines, first, heading, earlier):
            cuts.append(first)
    for start, end in pairwise([0, *cuts, len(lines)]):
        yield [lines[i] for i in range(start, end) if i not in names], start > 0
