"""Reading a recorded result, and writing its figures. A figure that was not measured is a dash."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from benchmarks import RESULTS

Table = Iterator[Sequence[object]]
"""The heading, and then the rows."""

CACHES = {"plain_nginx": "Plain NGINX", "traffic_server": "Traffic Server", "viewahead": "Viewahead"}


def recorded(benchmark: str) -> Any:
    return json.loads((RESULTS / f"{benchmark}.json").read_text())


def number(value: float | None, digits: int = 2, unit: str = "") -> str:
    return "–" if value is None else f"{value:z,.{digits}f}{unit}".replace("-", "−")


def percent(share: float | None, digits: int = 1) -> str:
    return number(None if share is None else 100 * share, digits, "%")


def ms(value: float | None, digits: int = 0) -> str:
    return number(value, digits, " ms")


def megabytes(value: float) -> str:
    return number(value, 0, " MB")


def hits_and_overfetch(result: Mapping[str, float], digits: int = 1) -> str:
    return f"{percent(result['hit_rate'], digits)} / {number(result['overfetch'])}"


def percentiles(times: Mapping[str, float], *names: str) -> str:
    return " / ".join(number(times[name], 0) for name in names) + " ms"
