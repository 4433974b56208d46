"""Tables of the ways of asking for tiles."""

from benchmarks.tables.cells import Table, ms, number, percent, recorded


def ways_of_asking() -> Table:
    runs = recorded("delivery")["links"]["35_mbps_100_ms"]
    titles = {
        "http1_serial": "HTTP/1.1, one tile at a time",
        "http1_six": "HTTP/1.1, six connections",
        "http2": "HTTP/2, multiplexed",
        "single_request": "One request",
    }
    yield "At 35 Mbit/s and a 100 ms round trip", "Throughput", "Freezes", "Start-up, median"
    for way, title in titles.items():
        run = runs[f"{way}_predictive"]
        yield title, number(run["throughput_mbps"], 1, " Mbit/s"), run["freezes"], ms(run["startup_ms"]["p50"])


def choices_of_qualities() -> Table:
    links = recorded("delivery")["links"]
    choices = {"untiled": "Untiled"} | {
        f"single_request_{each}": f"`{each}`" for each in ("view", "zones", "predictive")
    }
    yield "Link", "Choice of qualities", "Bytes against untiled", "View at the lowest / middle / highest quality"
    for link, title in (("4g_50_ms", "4G log, 50 ms"), ("5_mbps_50_ms", "5 Mbit/s, 50 ms")):
        for name, choice in choices.items():
            run = links[link][name]
            shares = " / ".join(percent(each, 0) for each in run["time_at_quality"])
            of_untiled = percent(run["bytes"] / links[link]["untiled"]["bytes"], 0)
            yield title if name == "untiled" else "", choice, of_untiled, shares
