"""A link's rate over time, from a log that is played in a loop."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from host_system.errors import ViewaheadError
from tiled_dash.geometry.sphere import Floats
from tracking_data.table import read_table

_RATE_NAMES = ("mbits", "mbps", "kbits", "kbps", "rate", "bandwidth", "throughput")
_BITS_IN = {"": 1e6, "mbit/s": 1e6, "mbps": 1e6, "kbit/s": 1e3, "kbps": 1e3, "bit/s": 1, "bps": 1}


@dataclass(frozen=True, eq=False)
class BandwidthLog:
    seconds: Floats
    """How long each rate lasts."""
    rates: Floats
    """Bits a second."""

    @classmethod
    def steady(cls, bits_per_second: float) -> "BandwidthLog":
        return cls(np.ones(1), np.array([bits_per_second]))

    @cached_property
    def _totals(self) -> tuple[list[float], list[float]]:
        return [0.0, *np.cumsum(self.seconds).tolist()], [0.0, *np.cumsum(self.seconds * self.rates).tolist()]

    def sent_by(self, start: float, size: int) -> float:
        """When this many bytes have passed, if the first leaves at `start`."""
        times, bits = self._totals
        laps, within = divmod(start, times[-1])
        at = bisect_right(times, within) - 1
        more, wanted = divmod(bits[at] + (within - times[at]) * float(self.rates[at]) + 8 * size, bits[-1])
        at = bisect_right(bits, wanted) - 1
        return (laps + more) * times[-1] + times[at] + (wanted - bits[at]) / float(self.rates[at])


def read_bandwidth_log(path: Path) -> BandwidthLog:
    """Two columns, seconds and Mbit/s; or the six of van der Hooft et al., which end with bytes and milliseconds."""
    table = read_table(path)
    seconds: Floats
    rates: Floats
    named = table.find(*_RATE_NAMES)
    if table.width == 6 and named is None:
        seconds = table.numbers(5) / 1000
        rates = 8 * table.numbers(4) / np.maximum(seconds, 1e-3)
    elif table.width == 2 or named is not None:
        when = table.find("time", "t", "seconds") if table.width == 2 else table.require("time", "t", "seconds")
        other_column = 0 if when == 1 else 1
        rate = other_column if named is None else named
        unit = table.names and (table.units[rate] or ("kbps" if "kb" in table.names[rate] else ""))
        if (scale := _BITS_IN.get(unit or "")) is None:
            raise ViewaheadError(f"{path}: the rate is in {unit!r}; give it in Mbit/s")
        time = table.seconds(1 - rate if when is None else when)
        rates = table.numbers(rate) * scale
        seconds = np.diff(time, append=2 * time[-1] - time[-2] if len(time) > 1 else time[0] + 1)
    else:
        raise ViewaheadError(f"{path} has {table.width} columns: a bandwidth log has two, seconds and Mbit/s")
    if (wrong := (seconds < 0) | (rates < 0)).any():
        raise table.error_at(int(wrong.argmax()), "time runs backwards here, or the rate is negative")
    if not (seconds * rates).sum() > 0:
        raise ViewaheadError(f"{path} carries nothing: every rate is zero")
    return BandwidthLog(seconds, rates)
