"""Finding the block of readings in each part of a file, among remarks, constants and totals."""

import re
from collections import Counter
from itertools import groupby
from typing import NamedTuple

from bioctl_data.logs.cells import UNIT, VALUES, Kind
from bioctl_data.logs.parts import Line, parts

_TOTAL = re.compile(r"(?i)((grand )?totals?|sum(me)?|mean|average|avg|gesamt):?")
SUMMARY = re.compile(rf"{_TOTAL.pattern}|((min|max)(imum)?|st?d(ev)?):?")


class Block(NamedTuple):
    """Lines of readings, and how many values they hold. A list of settings is not `major`."""

    lines: list[Line]
    values: int
    named: bool
    settings: bool
    major: bool


def _is_constant(line: Line, model: Line) -> bool:
    """Whether it is a name, a number and its unit, unlike the table's own rows."""
    shape = line.kinds[: line.width] == (Kind.WORD, Kind.NUMBER, Kind.WORD)
    return shape and line.kinds != model.kinds and bool(UNIT.fullmatch(line.row[2]))


def _typical(lines: list[Line], named: bool) -> Line:
    """A line of the stretch of like lines that holds the most values. Lists of settings yield."""
    stretches = [list(like) for _, like in groupby(lines, lambda line: line.kinds)]

    def rank(stretch: list[Line]) -> tuple[bool, int]:
        count = sum(line.row.size for line in stretch)
        table = not stretch[0].is_setting() or (named and stretch[0].width == lines[0].width)
        return table, count * len(stretch[0].values)

    best = max((stretch for stretch in stretches if stretch[0].values), key=rank)
    return best[0]


def _is_timed_by_a_word(line: Line, model: Line) -> bool:
    """Whether it is a reading such as "end, 3.2". In two columns, "Gain, 3.2" is a constant."""
    if not line.label or model.values[0] != 0 or len(line.kinds) != len(model.kinds):
        return False
    if re.fullmatch(r"([a-z]|End|Final|Harvest|Start)\D*", line.label):
        others = [line.at(k) for k in model.values[1:]]
        return Kind.WORD not in others and others.count(Kind.EMPTY) < 2
    return line.width > 2 and line.values == model.values[1:]


def _can_be_an_end(line: Line, neighbour: Line | None, model: Line, named: bool) -> bool:
    """Whether the table may start or end with this line. `neighbour` touches it on the inside."""
    under = [line.at(k) for k in model.values]
    hits = sum(cell in VALUES for cell in under)
    keyed = under[0] is model.at(model.values[0]) or (under[0] is Kind.MISSING and hits > 0)
    as_long = len(line.kinds) == len(model.kinds)
    if line.kinds == model.kinds or (as_long and line.in_series(model)):
        return True
    if _is_constant(line, model):
        return False
    if line.is_setting() and under[0] in VALUES:  # or a row that has only its first reading
        beside_a_row = as_long and neighbour is not None and len(neighbour.values) > 1
        if not keyed or (line.width < model.width and not beside_a_row):
            return False
    if neighbour is None or not (neighbour.values or Kind.MISSING in neighbour.kinds):
        # Beyond an empty line or a remark, the likeness must be closer.
        return keyed and as_long and (2 * hits > len(under) or (hits > 1 and not model.label))
    if not (named or as_long or line.number > model.number):
        return False
    gaps = Kind.WORD not in under and (hits > 0 or Kind.MISSING in under)
    one_word = as_long and 0 < hits == len(under) - 1
    status = one_word and (bool(model.label) or line.number < model.number)
    return keyed or gaps or (named and (status or _is_timed_by_a_word(line, model)))


def _without_closing_lines(lines: list[Line]) -> list[Line]:
    """The lines without the statistics at their end, or the zero times that pad a stopped run."""
    labels = Counter(line.label for line in lines)
    first = next(i for i, line in enumerate(lines) if line.values)
    end = len(lines)
    for i in reversed(range(first + 1, end)):  # under a total, constants may follow
        if _TOTAL.fullmatch(lines[i].label) and labels[lines[i].label] == 1:
            end = i
        elif len(lines[i].values) > 1 or (lines[i].values and not lines[i].label):
            break
    while end > first + 1:
        line = lines[end - 1]
        unique = labels[line.label] == 1 or _TOTAL.fullmatch(lines[end - 2].label)
        statistic = unique and SUMMARY.fullmatch(line.label)
        padding = line.width == 1 < lines[first].width and re.fullmatch("[0:.]+", str(line.row[0]))
        if not (statistic or padding):
            break
        end -= 1
    # A deviation follows a mean. Right under other words, SD is a medium and std a standard.
    last = lines[end - 1]
    closing = [line.label for line in lines[end:]]
    ambiguous = closing[:1] in (["SD"], ["sd"], ["Std"], ["std"]) or closing in (["min"], ["max"])
    if ambiguous and not lines[end].gap and last.label and not last.in_series(lines[first]):
        end += 1
    return lines[:end]


def _block(part: list[Line], named: bool) -> Block:
    part = _without_closing_lines(part)
    model = _typical(part, named)
    gaps = [i for i, line in enumerate(part) if line.gap and line.number > model.number]
    if gaps and model.is_setting() and any(_is_constant(x, model) for x in part[gaps[-1] :]):
        part = part[: gaps[-1]]  # constants, some of which look like the table's rows
    ends = []
    for i, line in enumerate(part):
        inner = i + 1 if line.number < model.number else i - 1
        touches = line is not model and not part[max(i, inner)].gap
        if _can_be_an_end(line, part[inner] if touches else None, model, named):
            ends.append(i)
    later = [line for line in part[ends[-1] + 1 :] if line.values]
    while later and ends[-1] > part.index(model) and _is_timed_by_a_word(part[ends[-1]], model):
        ends.pop()  # it opens a list of statistics
    kept: list[Line] = []
    for line in _without_closing_lines(part[ends[0] : ends[-1] + 1]):
        under = [line.at(k) for k in model.values]
        reading = under[0] is not Kind.WORD and set(line.kinds) - {Kind.WORD, Kind.EMPTY}
        event = not line.gap and any(cell in VALUES for cell in under)
        if reading or event or any(map(line.in_series, [model, *kept[-1:]])):
            kept.append(line)
    count = sum(line.row.size for line in kept)
    long = count > (2 if model.label else 1)
    major = long and (named or not model.label) and not model.is_setting()
    return Block(kept, count * len(model.values), named, model.is_setting(), major)


def find_blocks(lines: list[Line], fixed: bool) -> list[Block]:
    """Every block, in order. With `fixed`, the first line holds names whatever it looks like."""
    return [
        _block(part, named)
        for part, named in parts(lines, fixed)
        if any(line.values for line in part)
    ]
