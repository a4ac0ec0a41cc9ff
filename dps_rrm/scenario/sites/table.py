"""The rows of a site list, and the numbers in their cells."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from dps_rrm.errors import InputError
from dps_rrm.scenario.sites.columns import (
    DIRECTIONS,
    QUANTITIES,
    UNITS,
    Column,
    check_left_out,
    find_columns,
    spelt,
    unclear,
    words_of,
)

_ROWS_ABOVE_THE_HEADER = 30
_EMPTY = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "omni"}
_REMARK = re.compile(
    r"(#|//|```|(grand )?(total|sum|count|notes?|source|exported|generated)\b)", re.I
)
_NUMBER = re.compile(r"([-+]?(?:\d(?:[\d.,]|[ '](?=\d{3}))*|[.,]\d+)(?:e[-+]?\d+)?) ?(\D*)")
_SEXAGESIMAL = re.compile(r"([-+]?)(\d+) ?[°d: ] ?(\d+(?:\.\d+)?) ?(?:['m: ] ?([\d.]+)? ?[\"'s]*)?")
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TWO_AZIMUTHS = re.compile(r"\d+,[1-3]\d[05]")
_GROUPED = r"[-+]?\d{1,3}(\d*|([%s ']\d{2,3})*[%s ']\d{3})(%s\d*)?(e[-+]?\d+)?|[-+]?%s\d+"
_TYPOGRAPHY = str.maketrans("−–—’′”″º˚", "---''\"\"°°", "\u200b\u200e\u200f\u2060")
_MARKS = {"point": ".", "comma": ","}


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table:
    """A list's header and rows, read as ``network.sites_columns`` and ``sites_decimal`` say."""

    def __init__(self, text: str, statements: tuple[str, ...], decimal: str) -> None:
        delimiter, top, columns = _find_header(text, statements)
        header, rows = top.cells, []
        for name in (statement.partition("=")[2].strip() for statement in statements):
            if name and words_of(name) not in map(words_of, header):
                raise InputError(f'lacks the column "{name}" of network.sites_columns: {header}')
        for row in _rows(text, delimiter):
            if row.line <= top.line or row.cells == header or _is_remark(row, columns):
                continue
            if any(row.cells[len(header) :]):
                raise InputError(
                    f"has more cells in line {row.line} than in its header. Put quotes around "
                    f"cells that hold {delimiter!r}, such as numbers with a decimal comma"
                )
            rows.append(Row(row.line, row.cells + [""] * (len(header) - len(row.cells))))
        units = ["".join(words_of(row.cells[c.index])) for row in rows[:1] for c in columns]
        if any(units) and set(units) <= {"", *UNITS}:  # A row of units under the header.
            columns = [replace(c, unit=c.unit or x) for c, x in zip(columns, units, strict=True)]
            del rows[0]
        if not rows:
            raise InputError("has no sites under its header")
        taken = {column.index for column in columns}
        self.left_out = {i: name for i, name in enumerate(header) if name and i not in taken}
        for index, name in self.left_out.items():
            if any(re.search(r"\d", row.cells[index]) for row in rows):
                check_left_out(name, columns, statements)
        self.columns, self.rows, self.delimiter, self.decimal = columns, rows, delimiter, decimal

    def of(self, quantity: str) -> list[Column]:
        return [column for column in self.columns if column.quantity == quantity]

    def values(self, column: Column, row: Row) -> list[float]:
        """The numbers in a cell, in metres, degrees or dBm. Only azimuths can be several."""
        text, kind = _plain(row.cells[column.index]), QUANTITIES[column.quantity]
        if text in _EMPTY:
            return []
        try:
            parts = self._azimuths(text) if column.quantity in DIRECTIONS else [text]
            values = [self._value(part, column) for part in parts]
            if not all(kind.low <= value <= kind.high for value in values):
                raise InputError(f"It must be from {kind.low:g} to {kind.high:g} {kind.unit}")
        except ValueError as error:
            unit = spelt(column.unit) or kind.unit
            reason = error if isinstance(error, InputError) else f"Give one number in {unit}"
            cell = row.cells[column.index][:40]
            raise InputError(
                f'has "{cell}" in line {row.line}, column "{column.name}". {reason}'
            ) from None
        return values

    def has_unit(self, column: Column) -> bool:
        """Whether its name or any of its cells gives one."""
        return bool(column.unit) or any(unit for _, unit in self._numbers(column))

    def _azimuths(self, text: str) -> list[str]:
        if _TWO_AZIMUTHS.fullmatch(text) and self.decimal == "auto":
            raise InputError(
                'It could be one azimuth or two. Set network.sites_decimal = "comma" for one, '
                'or "point" for two'
            )
        if not re.search("[/;|]", text) and (text.count(",") > 1 or self.decimal == "point"):
            return re.split(" ?, ?", text)
        return re.split(" ?[/;|] ?|, ", text)

    def _value(self, text: str, column: Column) -> float:
        sign, units = 1, QUANTITIES[column.quantity].units
        if column.quantity in ("latitude", "longitude"):
            sign, text = _hemisphere(text, "ns" if column.quantity == "latitude" else "ew")
            if angle := _SEXAGESIMAL.fullmatch(text.replace(",", ".")):
                degrees, minutes, seconds = (float(part or 0) for part in angle.groups()[1:])
                if max(minutes, seconds) > 60:
                    raise ValueError
                return (-1 if angle[1] == "-" else sign) * (degrees + minutes / 60 + seconds / 3600)
        if not (match := _NUMBER.fullmatch(text)):
            raise ValueError
        number, unit = sign * self._number(match[1], column), match[2] or column.unit
        if not unit and column.quantity == "power":
            readings = f"power_dbm={column.name}", f"power_w={column.name}"
            raise unclear("It could be dBm or watts", *readings)
        return units[unit](number) if unit in units else float("" if unit else number)

    def _number(self, text: str, column: Column) -> float:
        mark = _decimal_mark(text, column)
        if mark is None and (mark := self._usual_mark) is None:
            raise InputError(
                'Its mark could be decimal or part thousands. Set network.sites_decimal = "point" '
                'or "comma"'
            )
        other = "," if mark == "." else "."
        if not re.fullmatch(_GROUPED % (other, other, f"[{mark}]", f"[{mark}]"), text):
            raise ValueError
        return float(re.sub(f"[{other} ']", "", text).replace(mark, "."))

    @cached_property
    def _usual_mark(self) -> str | None:
        """The decimal mark for a number such as 1,234: the user's, or that of the other cells."""
        if self.decimal in _MARKS:
            return _MARKS[self.decimal]
        numbers = [
            (n, c) for c in self.columns if c.quantity != "site" for n, _ in self._numbers(c)
        ]
        marks = {_decimal_mark(n, c) for n, c in numbers if "." in n or "," in n} - {None}
        if not marks and self.delimiter == "," and not any("," in n for n, _ in numbers):
            return "."
        return marks.pop() if len(marks) == 1 else None

    def _numbers(self, column: Column) -> list[tuple[str, str]]:
        matches = (_NUMBER.fullmatch(_plain(row.cells[column.index])) for row in self.rows)
        return [(match[1], match[2]) for match in matches if match]


def _decimal_mark(number: str, column: Column) -> str | None:
    """``None`` if the number reads either way. Only coordinates and mW reach the thousands."""
    if _EITHER_MARK.fullmatch(number) and (column.quantity in ("x", "y") or column.unit == "mw"):
        return None
    marks = re.findall("[.,]", number) or ["."]
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return str(marks[-1])


def _hemisphere(text: str, letters: str) -> tuple[int, str]:
    """The sign that a letter before or after a coordinate gives, and the rest."""
    if text[0] in letters or text[-1] in letters:
        rest = text.strip(letters + " ")
        return -1 if letters[1] in (text[0], text[-1]) and rest[:1] != "-" else 1, rest
    return 1, text


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell.translate(_TYPOGRAPHY)).casefold()
    # Spreadsheets keep a cell as text by ="..." or by an apostrophe before it.
    return re.sub(r'^="(.*)"$', r"\1", text).lstrip("'").strip()


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        # A quote that is never closed would swallow the rows after it.
        if any(
            cell.partition("\n")[2].count(delimiter) >= max(len(cells) - 1, 2) for cell in cells
        ):
            raise csv.Error(f"a quote in line {line} is not closed")
        if any(cells := [" ".join(cell.split()) for cell in cells]):
            yield Row(line, cells)
        line = reader.line_num + 1


def _find_header(text: str, statements: tuple[str, ...]) -> tuple[str, Row, list[Column]]:
    """The delimiter, the first row that names both coordinates, and its columns."""
    widest: list[str] = []
    for delimiter in ",;\t|":
        with suppress(csv.Error):
            for row in islice(_rows(text, delimiter), _ROWS_ABOVE_THE_HEADER):
                columns = find_columns(row.cells, statements)
                found = {column.quantity for column in columns}
                if found >= {"x", "y"} or found >= {"latitude", "longitude"}:
                    return delimiter, row, columns
                widest = max(widest, row.cells, key=len)
    problem = "has no header that names x_m and y_m, or latitude and longitude. Its widest row is"
    raise unclear(f"{problem}: {', '.join(widest)[:200] or 'empty'}", ["x=COLUMN", "y=COLUMN"])


def _is_remark(row: Row, columns: list[Column]) -> bool:
    """A comment or a row of totals, unless it is a site with such a name."""
    if not _REMARK.match(next(filter(None, row.cells))):
        return False
    if row.cells[0].startswith(("# ", "//")) or re.match(r"#\D", row.cells[0]):
        return True
    is_total = row.cells[0].casefold().rstrip(":") in ("total", "grand total", "sum")
    places = [c.index for c in columns if c.quantity in ("x", "y", "latitude", "longitude")]
    return is_total or not all(re.search(r"\d", "".join(row.cells[i : i + 1])) for i in places)
