"""Tables of numbers as people and spreadsheets save them: any separator, decimal commas, titles, blank rows."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from host_system.errors import ViewaheadError
from host_system.files import read_text
from tiled_dash.geometry.sphere import Bools, Floats

_SEPARATORS = ("\t", ";", "|", ",", " ")
_UNIT_WORDS = "deg|degrees|rad|radians|s|secs?|seconds|[mun]s|msec|millis|(?:milli|micro|nano)seconds"
_UNIT = re.compile(rf"\s*(?:[(\[]\s*([^)\]]*?)\s*[)\]]|(?:[ _]in)?[ _]({_UNIT_WORDS})|(°))$")
_CAMEL_CASE_UNIT = re.compile(r"(?<=[a-z])(?=(?:Deg|Degrees|Rad|Radians|Sec|Seconds|M[sS]|Millis)$)")
_UNIT_ALONE = re.compile(r"[(\[].*[)\]]|deg|degrees|°|rad|radians|s|sec|ms|[km]?(?:bit/s|bps)|-+")
_THOUSANDS = re.compile(r"[+-]?\d{1,3}(?:([ ',.])\d{3})(?:\1\d{3})*(?!\1)[.,]\d+")
_QUOTED = re.compile(r'(?<![^\n\t;|, ])"(?:[^"]|""){0,500}"(?![^\n\t;|, ])')
_SAMPLE_LINES = 200
# How loggers, pandas, R, databases and spreadsheets write a value that they do not have.
_MISSING = re.compile(
    r"|[+-]?(?:nan°?|nan\(ind\)|1\.#(?:qnan|ind|inf)0*|inf|infinity|∞)"
    r"|nat|na|#?n/a|<na>|#nv|null|\\n|none|undefined|[-.?]",
    re.IGNORECASE,
)
UNITS_PER_SECOND = {
    **dict.fromkeys(("", "s", "sec", "secs", "seconds"), 1),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 10**3),
    **dict.fromkeys(("us", "μs", "microseconds"), 10**6),
    **dict.fromkeys(("ns", "nanoseconds"), 10**9),
}


@dataclass(frozen=True)
class Table:
    path: Path
    names: tuple[str, ...]
    """Lower case, letters and digits only. Empty when there is no header."""
    units: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]
    titles: tuple[str, ...]
    """The names as they were written."""

    @property
    def width(self) -> int:
        return len(self.names) or len(self.rows[0])

    def find(self, *names: str) -> int | None:
        for name in names:
            if self.names.count(name) > 1:
                raise ViewaheadError(f"{self.path} has two columns named {name!r}: keep one")
            if name in self.names:
                return self.names.index(name)
        return None

    def require(self, *names: str) -> int:
        if (column := self.find(*names)) is None:
            found = f"its columns are {', '.join(filter(None, self.names))}" if self.names else "it has no header row"
            raise ViewaheadError(f"{self.path} has no column named {names[0]!r}: {found}")
        return column

    def error_at(self, row: int, problem: str) -> ViewaheadError:
        return ViewaheadError(f"{self.path}, line {self.lines[row]}: {problem}")

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def only(self, wanted: Bools) -> "Table":
        if wanted.all():
            return self
        kept = np.flatnonzero(wanted).tolist()
        return replace(self, rows=[self.rows[row] for row in kept], lines=[self.lines[row] for row in kept])

    def complete(self, columns: Sequence[int]) -> Bools:
        """[row]: whether it has a value in each of these columns, rather than nothing, NaN or the like."""
        complete = np.ones(len(self.rows), dtype=bool)
        for column in columns:
            cells = self.texts(column)
            if missing := set(filter(_MISSING.fullmatch, set(cells))):
                complete &= [cell not in missing for cell in cells]
        return complete

    def labels(self, column: int) -> list[str]:
        """A spreadsheet may have turned 7 into 7.0."""
        cells = self.texts(column)
        spelt = {cell: re.sub(r"^(\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", cell)) for cell in set(cells)}
        return [spelt[cell] for cell in cells]

    def identifiers(self, column: int) -> list[str]:
        if "" in (labels := self.labels(column)):
            raise self.error_at(labels.index(""), f"{self._title(column)} is empty")
        return labels

    def numbers(self, column: int) -> Floats:
        values = np.array([parse_number(row[column]) for row in self.rows])
        if np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            raise self.error_at(row, f"{self._title(column)} is {self.rows[row][column][:40]!r}, which is not a number")
        return values

    def seconds(self, column: int) -> Floats:
        unit = self.units[column] if self.names else ""
        if unit not in UNITS_PER_SECOND:
            raise ViewaheadError(f"{self.path}: {self._title(column)} is in {unit!r}; give it in s or ms")
        return self.numbers(column) / UNITS_PER_SECOND[unit]

    def quoted_title(self, column: int) -> str:
        return repr(self.titles[column][:40]) if self.names and self.names[column] else f"column {column + 1}"

    def _title(self, column: int) -> str:
        return self.names[column] if self.names else f"column {column + 1}"


def parse_number(cell: str) -> float:
    """NaN for anything but a finite number."""
    try:
        value = float(cell)
    except ValueError:
        text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip("'°").strip()
        if match := _THOUSANDS.fullmatch(text):
            text = text.replace(match[1], "")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            return math.nan
    return value if math.isfinite(value) and "_" not in cell else math.nan


def read_table(path: Path) -> Table:
    # Only names and labels can hold other bytes than ASCII, so the commonest code page is a safe fallback.
    numbered = _records(read_text(path, legacy_encoding="cp1252"))
    separator = _separator([line for _, line in numbered[:_SAMPLE_LINES]])
    try:
        parsed = [(number, _split(line, separator)) for number, line in numbered]
    except csv.Error as error:
        raise ViewaheadError(f"{path} is not a table: {error}") from None
    first = next((position for position, (_, row) in enumerate(parsed) if _is_data(row)), None)
    if first is None:
        raise ViewaheadError(f"{path} has no rows of numbers")
    filled = sum(map(bool, parsed[first][1]))
    header, unit_row = list[str](), list[str]()
    for position, (_, row) in reversed(list(enumerate(parsed[:first]))):
        cells = [cell for cell in row if cell]
        if all(_UNIT_ALONE.fullmatch(cell.lower()) for cell in cells) and position:
            unit_row = row
        elif sum(bool(_MISSING.fullmatch(cell)) for cell in cells) >= 2:
            first = position  # data, from before the tracker had anything to tell
        elif len(cells) >= max(2, filled - 1) and all(math.isnan(parse_number(cell)) for cell in cells):
            # Whatever follows the header is data, and is complained of if it is not numbers.
            header, first = row, position + 1
            break
    width = len(_trimmed(header or parsed[first][1]))
    rows, lines = [], []
    for number, row in parsed[first:]:
        if row in (header, unit_row) or (row[0].startswith("#") and not _is_data(row)):
            continue
        if len(row) != width:
            if len(_trimmed(row)) > width:
                raise ViewaheadError(
                    f"{path}, line {number}: {len(row)} values where {width} were expected; "
                    "with decimal commas, separate the columns by semicolons"
                )
            row = (row + [""] * width)[:width]
        rows.append(row)
        lines.append(number)
    titles = [name_and_unit(cell) for cell in header[:width]]
    below = [cell.lower().strip("()[] -") for cell in unit_row] + [""] * width
    units = tuple(unit or stated for (_, unit), stated in zip(titles, below, strict=False))
    return Table(path, tuple(name for name, _ in titles), units, rows, lines, tuple(header[:width]))


def _records(text: str) -> list[tuple[int, str]]:
    """Those that are not blank, each with its first line's number. A line break in a quoted cell becomes a space."""
    records = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n")
    numbers = accumulate((1 + record.count("\r") for record in records), initial=1)
    return [
        (number, record.replace("\r", " "))
        for number, record in zip(numbers, records, strict=False)
        if record.strip(' \t,;|"\xa0')
    ]


def _split(line: str, separator: str) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator)
    return [cell.strip() for cell in cells]


def _separator(lines: Sequence[str]) -> str:
    """The first that cuts most lines into the same number of cells, numbers among them."""

    def agreement(separator: str) -> int:
        try:
            rows = [_split(line, separator) for line in lines]
        except csv.Error:
            return 0
        return max(Counter(len(row) for row in rows if _is_data(row)).values(), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    return next(separator for separator in _SEPARATORS if scores[separator] >= 0.8 * max(scores.values()))


def _is_data(row: list[str]) -> bool:
    numbers = sum(not math.isnan(parse_number(cell)) for cell in row)
    return numbers >= 2 and numbers * 3 >= sum(map(bool, row))


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((position + 1 for position, cell in enumerate(row) if cell), default=0)]


def name_and_unit(title: str) -> tuple[str, str]:
    title = _CAMEL_CASE_UNIT.sub(" ", unicodedata.normalize("NFKC", title).strip()).lower()
    match = _UNIT.search(title)
    name, unit = (title[: match.start()], match[1] or match[2] or match[3] or "") if match else (title, "")
    return re.sub(r"[\W_]", "", name), unit
