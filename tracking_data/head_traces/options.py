"""What a user says of their head traces, and what the reader says back."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from tracking_data.angle_columns import AngleUnit

PitchSense: TypeAlias = Literal["up", "down", "from-top"]
ROLES = ("viewer", "video", "time", "yaw", "pitch")
NO_COLUMN = "none"


@dataclass(frozen=True)
class TraceOptions:
    """Whatever is left out is recognised from the files."""

    angles: AngleUnit | None = None
    time_unit: str | None = None
    """s, ms, us, ns, or a frame rate such as 30fps."""
    pitch: PitchSense | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """By role, a column's title or number. The viewer may be several, joined by +."""
    where: tuple[tuple[str, str], ...] = ()
    """Columns, each with the value that a row must have in it."""


@dataclass
class ReadingReport:
    """Of all the files read. A folder of like files says each thing once."""

    columns: Counter[str] = field(default_factory=Counter)
    """Each way in which columns and units were taken, with its number of files."""
    warnings: dict[str, list[str]] = field(default_factory=dict)
    """Each warning, with the places that gave cause for it."""
    skipped_rows: int = 0

    def warn(self, place: object, warning: str) -> None:
        self.warnings.setdefault(warning, []).append(str(place))

    def warning_lines(self) -> list[str]:
        return [
            f"{first}{f' and {len(others)} more' if others else ''}: {warning}"
            for warning, (first, *others) in self.warnings.items()
        ]


def listed(values: Iterable[str], most: int = 8) -> str:
    distinct = list(dict.fromkeys(values))
    return ", ".join(repr(value[:40]) for value in distinct[:most]) + (", …" if len(distinct) > most else "")
