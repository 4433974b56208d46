"""Tables of super-resolution."""

from statistics import fmean

from benchmarks.tables.cells import Table, number, percent, recorded

_METHODS = {
    "viewport_only": "Viewport only",
    "with_neighbours": "With neighbours, as Flare",
    "ordinary_video": "Ordinary video",
    "bicubic": "Bicubic",
    "parsec": "PARSEC",
}
# Each row is the mean of the links whose names start so.
_LINKS = {
    "0.5_mbps": "0.5 Mbit/s",
    "1_mbps": "1 Mbit/s",
    "fcc": "FCC log",
    "2_mbps": "2 Mbit/s",
    "4_mbps": "4 Mbit/s",
    "report": "Three 4G logs",
    "5g_trace_18": "5G, walking",
    "5g_trace_72": "5G, driving",
}


def qoe() -> Table:
    links = recorded("super-resolution")["links"]

    def cell(start: str, method: str) -> str:
        runs = [link[method] for name, link in links.items() if name.startswith(start)]
        missing = fmean(run["view_from"]["missing"] for run in runs)
        return f"{number(fmean(run['qoe'] for run in runs))} / {percent(missing, 0)}"

    yield "Link", *_METHODS.values()
    for start, title in _LINKS.items():
        yield title, *(cell(start, method) for method in _METHODS)


def gains() -> Table:
    result = recorded("super-resolution")
    titles = {
        "qoe_gain_over_ordinary_video": "Ordinary video, the strongest baseline without small tiles",
        "qoe_gain_from_rebuilding": "Bicubic, which leaves only the gain from rebuilding",
        "qoe_gain": "With neighbours, the paper's baseline and the weakest here",
    }
    yield "Over", "Gain", *(f"`{name}`" for name in result["clips"])
    for gain, title in titles.items():
        yield title, *(percent(each[gain], 0) for each in (result, *result["clips"].values()))


def in_the_browser() -> Table:
    links = recorded("super-resolution")["browser"]["links"]
    runs = links.values()
    yield "Link", *(name.replace("_mbps", " Mbit/s") for name in links)
    twice = (f"{number(run['ordinary_video']['qoe'])}, {number(run['ordinary_again']['qoe'])}" for run in runs)
    yield "Ordinary video, two runs", *twice
    yield "PARSEC", *(number(run["parsec"]["qoe"]) for run in runs)
