"""The comparison as one page that needs no other file."""

from viewahead.comparing.report import CACHES, Report
from viewahead.comparing.templates import fill


def page(report: Report) -> str:
    traffic = {name: report.runs[name]["origin_mbps_by_second"] for name in CACHES}
    return fill(
        "page.html.j2",
        report=report,
        caches=CACHES,
        traffic=traffic,
        seconds=max(1, *map(len, traffic.values())),
        highest_mbps=max([0.1, *traffic["plain"], *traffic["viewahead"]]),
    )
