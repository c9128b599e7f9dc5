"""Splitting rows into blocks of readings. A row's form has a `cells.kind` letter for each cell."""

import re
from bisect import bisect
from functools import lru_cache
from itertools import groupby, pairwise, takewhile
from typing import NamedTuple

from bioctl_data.logs.cells import UNIT, Row, kind

_SUMMARY = re.compile(
    r"(?i)((grand )?totals?|sum(me)?|mean|average|avg|(min|max)(imum)?|st?d(ev)?|gesamt):?"
)


class Block(NamedTuple):
    """The places of its rows, and how many values they hold. A list of settings is not major."""

    rows: list[int]
    values: int
    major: bool


@lru_cache(1024)
def _valued(form: str) -> list[int]:
    return [k for k, letter in enumerate(form) if letter in "nt"]


@lru_cache(1024)
def _under(form: str, model: str, letters: str = "nt") -> str:
    """The letters of `form` in the columns where `model` has one of `letters`."""
    return "".join(a for a, b in zip(form.ljust(len(model)), model, strict=False) if b in letters)


def _aside(row: Row, form: str, model: str) -> bool:
    """Whether the row is a total, or a named constant with its unit."""
    constant = form.rstrip() == "wnw" and form != model and UNIT.fullmatch(row[2])
    return bool(constant or _SUMMARY.fullmatch(str(row[len(form) - len(form.lstrip())])))


class Splitter:
    """Cuts the rows at each line of names, then grows blocks from the longest like stretches."""

    def __init__(self, rows: list[Row], lines: list[int], named: bool) -> None:
        self.rows = rows
        self.forms = ["".join(map(kind, row)) for row in rows]
        #: Each row's first cell, if that is a word.
        self.labels = [row[0] if kind(row[0]) == "w" else "" for row in rows]
        if named:  # the first row holds names, whatever they look like
            self.forms[0] = re.sub(r"\S", "w", self.forms[0])
            self.labels[0] = ""
        #: Whether an empty line, or the start of the file, comes before each row.
        self.gap = [not i or n > lines[i - 1] + rows[i - 1].size for i, n in enumerate(lines)]
        self.cuts = self._cuts()

    def _in_series(self, i: int, j: int) -> bool:
        """Whether two rows open with labels that differ only in a number, as S1 and S2 do."""
        a, b = self.labels[i], self.labels[j]
        return a != b and re.split(r"\d+", a) == re.split(r"\d+", b)

    def _names(self, i: int, first: int) -> bool:
        """Whether row `i` gives names to the readings that begin at row `first`."""
        row = self.rows[i]
        form = self.forms[i]
        before = "" if self.gap[i] else self.forms[i - 1]
        below = self.forms[first]
        second = min(first + 1, len(self.rows) - 1)
        if self._in_series(first, second) and not self._in_series(i - 1, first):
            before = ""  # whatever stands above is no reading of this series
        if _under(form, below)[0] in "nt":  # as across a plate: 1, 2, 3 and so on
            return form[0] in " w" and row[1:7] in (tuple("123456"), (1, 2, 3, 4, 5, 6))
        words = {row[k] for k in _valued(below) if form[k : k + 1] == "w"}
        if _under(before, below)[0] in "ntm" and (len(words) < 2 or _valued(form)):
            return False  # a status word or an event among the readings
        side = f"{below} ".find(" ", min(max(len(form.rstrip()), 2), len(below)))
        over = _under(form, below[:side], "ntw")  # side cells need no names
        numbered = " " not in over and len(before.strip()) < 2  # "Time, 400, 410"
        return bool(words) and (numbered or 3 * len(re.findall("[wm]", over)) > 2 * len(over))

    def _cuts(self) -> set[int]:
        """The first row of readings under each heading, unless the same table goes on there."""
        rows = self.rows
        forms = self.forms
        below = 0
        headings: dict[int, list[int]] = {}
        for i in reversed(range(len(forms))):
            if below and self._in_series(i, below) and len(forms[i]) == len(forms[below]):
                if not _valued(forms[i]):  # a sample with no reading counts as one like the next
                    forms[i] = forms[below]
                below = i
            elif below and self._names(i, below):
                forms[i] = re.sub("[nt]", "w", forms[i])
                headings.setdefault(below, []).append(i)
            elif "n" in forms[i] or "t" in forms[i]:
                below = i
        cuts = set(headings)
        for (first, names), (_, earlier) in pairwise(headings.items()):
            like = (i for i in range(names[-1] - 1, 0, -1) if forms[i][0] == forms[first][0])
            last = next(like, first)
            times = (re.findall(r"\d+\.?\d*", str(rows[i][0])) for i in (last, first))
            was, now = ([float(part) for part in time] for time in times)
            bare = last + 1 == names[-1] and not self.gap[names[-1]]
            if {rows[i] for i in names} <= {rows[i] for i in earlier} and (bare or now > was):
                cuts.remove(first)
        return cuts

    def _edge(self, seed: int, places: range, start: int, free: list[bool]) -> int:
        """The last of `places` with readings like the seed's. Their part begins at `start`."""
        model = self.forms[seed]
        edge = seed
        named = start in self.cuts
        totals = _aside(self.rows[seed], model, model)
        for i in takewhile(free.__getitem__, places):
            form = self.forms[i]
            under = _under(form, model)
            as_wide = len(form) == len(model)
            hits = len(_valued(under))
            keyed = under[0] == _under(model, model)[0] or (under[0] == "m" and hits)
            if abs(i - edge) == 1 and not self.gap[max(i, edge)]:
                values = _valued(_under(form, model, "ntm"))
                gaps = "w" not in under and (values or (i > seed and " " not in under))
                sample = named and self.forms[start][0] == "w" and 0 < hits == len(under) - 1
                fits = (keyed or gaps or sample) and (as_wide or named or i > seed)
            else:  # beyond an empty line or a remark, the likeness must be closer
                fits = keyed and as_wide and (2 * hits > len(under) or hits > 1 and model[0] != "w")
            fits = fits or (as_wide and self._in_series(i, seed))
            if fits and (totals or "w" not in form or not _aside(self.rows[i], form, model)):
                edge = i
        return edge

    def blocks(self) -> list[Block]:
        """Every block, in the order of the file."""
        rows = self.rows
        forms = self.forms
        bounds = sorted({0, *self.cuts, len(self.rows)})
        seeds = []
        found = []
        free = [True] * len(rows)
        for form, stretch in groupby(range(len(rows)), forms.__getitem__):
            places = list(stretch)
            count = sum(rows[i].size for i in places)
            seed = places[(len(places) - 1) // 2]
            setting = bool(re.fullmatch(r"[ w]*w *[nt][ wm]*", form))
            rank = -1 if _aside(rows[seed], form, form) else count > 2 and not setting
            seeds.append((rank, count * len(_valued(form)), seed, setting))
        for _, weight, seed, setting in sorted(seeds, reverse=True):
            if not weight or not free[seed]:
                continue
            part = bisect(bounds, seed)
            model = forms[seed]
            kept: list[int] = []
            start, end = bounds[part - 1 : part + 1]
            first = self._edge(seed, range(seed - 1, start - 1, -1), start, free)
            for i in range(first, self._edge(seed, range(seed + 1, end), start, free) + 1):
                under = _under(forms[i], model)
                free[i] = False
                event = _valued(under) and not self.gap[i] and i - 1 in kept[-1:]
                sample = self._in_series(i, seed)
                if i == first or event or sample or (under[0] != "w" and forms[i].strip(" w")):
                    kept.append(i)
            count = sum(rows[i].size for i in kept)
            major = count > 1 + (model[0] == "w") and (first in self.cuts or model[0] in "nt")
            found.append(Block(kept, count * len(_valued(model)), major and not setting))
        return sorted(found)
