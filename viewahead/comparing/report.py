"""What a comparison found, for the terminal, the page and JSON alike."""

from collections.abc import Mapping
from typing import Any

from tiled_dash.credentials import masked
from viewahead.comparing import measures
from viewahead.comparing.measures import Run
from viewahead.comparing.runs import Conditions
from viewahead.output import counted

CACHES = {"plain": "Plain NGINX", "viewahead": "Viewahead"}
# Fewer viewers, or seconds in a visit, show little but chance and the start.
_LEAST_VIEWERS, _LEAST_SECONDS = 3, 10
_BUSY_CORE = 0.7  # of which more makes the viewers and the relay wait for each other


class Report:
    def __init__(
        self, conditions: Conditions, runs: Mapping[str, Run], *, is_synthetic: bool, viewer_link: str
    ) -> None:
        self._viewer_link = viewer_link
        self._conditions, self.runs, self._is_synthetic = conditions, runs, is_synthetic
        self._viewers, self._script = len(conditions.playbacks), conditions.playbacks[0].script
        self._visit_seconds = max(run["viewed_seconds"] for run in runs.values()) / self._viewers
        doubt = self._doubt()
        self.findings = measures.findings(runs["plain"], runs["viewahead"], is_in_doubt=bool(doubt))
        self.conclusion = doubt or measures.conclusion(self.findings)

    @property
    def method(self) -> list[str]:
        conditions, network, settings = self._conditions, self._conditions.network, self._conditions.subject.settings
        viewers = counted(self._viewers, "synthetic viewer" if self._is_synthetic else "viewer")
        origin_rate = f"{conditions.origin_mbps:g} Mbit/s" if conditions.origin_mbps else "no limit"
        return [
            f"{viewers} watched {self._visit_seconds:.0f} s each of {masked(conditions.subject.url)}, "
            f"with the {self._script.player} player.",
            f"Both caches began cold, with {settings.cache_size / 2**20:,.0f} MiB. "
            f"The edge's budget was --overfetch {settings.overfetch:g}.",
            f"The origin's link: {1000 * conditions.origin_round_trip:g} ms added, {origin_rate}. "
            f"Each viewer's: {1000 * network.round_trip:g} ms, {self._viewer_link}.",
        ]

    @property
    def cautions(self) -> list[str]:
        lines = ["Part of the edge's CPU and memory is a fixed cost, so their multiples fall as the audience grows."]
        if self._is_synthetic:
            lines.append("Real heads turn otherwise than synthetic ones: give your own traces in --views.")
        for name, title in CACHES.items():
            run = self.runs[name]
            lines += [f"{title}: {counted(n, 'request')} failed: {cause}" for cause, n in run["failures"].items()]
            if run["viewers_cpu_cores"] > _BUSY_CORE:
                lines.append(f"{title}: the viewers kept a core busy, which adds to their waits. Take fewer.")
        if not self.runs["viewahead"]["hit_rate"]:
            lines.append("The edge had no hits. To learn why, run viewahead doctor --manifest URL.")
        return lines

    def as_json(self) -> dict[str, Any]:
        return {
            "url": masked(self._conditions.subject.url),
            "viewers": self._viewers,
            "synthetic_viewers": self._is_synthetic,
            "player": self._script.player,
            "conclusion": self.conclusion,
            "verdicts": {each.measure.key: each.verdict for each in self.findings},
            "notes": self.method + self.cautions,
            **{name: self.runs[name] for name in CACHES},
        }

    def _doubt(self) -> str:
        """Why no verdict can be given, if none can."""
        if cut := [title for name, title in CACHES.items() if not self.runs[name]["complete"]]:
            return (
                f"The runs cannot be compared: through {' and '.join(cut)}, viewers froze for longer than they "
                "watched, and were stopped. A link is too thin for this player."
            )
        if self._viewers < _LEAST_VIEWERS or round(self._visit_seconds) < _LEAST_SECONDS:
            return f"The run is too short to tell: that takes {_LEAST_VIEWERS} viewers, for {_LEAST_SECONDS} s each."
        return ""
