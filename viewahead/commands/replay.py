import argparse
import math
import time
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import requests
import uvloop

from edge_app.settings import values
from host_system import extras
from host_system.downloads import request_without_proxy
from host_system.errors import ViewaheadError
from media_prep.viewport_stream.layout import original_strip
from prediction.players.request_schedule import PLAYERS, RequestSchedule
from tile_player.adaptation import ADAPTATIONS
from tile_player.adaptive import AdaptiveViewer
from tile_player.metrics import PlayerMetrics
from tile_player.network.session import IDENTITIES, NetworkOptions
from tile_player.replay import Playback, replay, run_together
from viewahead import output
from viewahead.arguments import options, sources
from viewahead.arguments.options import checked

_AT_RANDOM = "random"  # the reference workload's adaptive player, which needs no link of its own
_SETTLING_SECONDS = 0.5  # for the last prefetches to reach the origin


def add_arguments(parser: argparse.ArgumentParser) -> None:
    seconds = checked(values.number(0, 1e7))
    add = parser.add_argument
    add("url", metavar="URL", help="The manifest, on the edge or on any other server.")
    options.add_views(parser, "Each viewer in it plays the video once. Default: synthetic viewers.", synthetic=True)
    add(
        "--player",
        choices=list(PLAYERS | _PLAYING),
        default="stock",
        help="How the viewers ask for tiles. Default: stock.",
    )
    add(
        "--adaptation",
        choices=(*ADAPTATIONS, _AT_RANDOM),
        help="How the adaptive player chooses qualities. Default: view.",
    )
    add("--bundle", action="store_true", help="The adaptive player asks for each segment by one request.")
    add(
        "--source", type=Path, metavar="VIDEO", help="The original, with which the parsec and viewport players compare."
    )
    add("--http", choices=("1.1", "2"), default="1.1", help="The HTTP version. Default: 1.1.")
    add(
        "--round-trip",
        type=checked(values.number(0, 5000)),
        default=0,
        metavar="MS",
        help="A round-trip time to add to each viewer's link.",
    )
    add("--bandwidth", metavar="MBIT/S|FILE", help="Each viewer's link: a steady rate, or a log.")
    add(
        "--duration",
        type=seconds,
        default=math.inf,
        metavar="S",
        help=f"Seconds that each viewer watches. Default: as long as the trace, or {options.SYNTHETIC_SECONDS:g}.",
    )
    add("--start", type=seconds, default=0.0, metavar="S", help="Where to start; if live, how far behind the edge.")
    add("--stagger", type=seconds, default=0.137, metavar="S", help="Seconds between viewers' arrivals.")
    add(
        "--connections",
        type=checked(values.whole(1, 1024)),
        default=32,
        metavar="N",
        help="How many connections each viewer opens.",
    )
    add(
        "--identity",
        choices=IDENTITIES,
        default=IDENTITIES[0],
        help="What tells the viewers apart. cmcd is in the query, which most caches key on. Default: cmcd-header.",
    )
    add(
        "--send-pose",
        action="store_true",
        help="Report the head's pose to an edge that listens; to any other server, add it to each request.",
    )
    add("--ca", type=Path, metavar="FILE", help="Certificates to trust instead of the public ones.")
    add(
        "--stats",
        metavar="URL",
        help="Where to read the origin's bytes, for the overfetch: the test origin's /_origin/stats or the edge's "
        "/api/stats.",
    )
    sources.add_arguments(parser)
    output.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    fov, metrics = options.field_of_view(arguments), PlayerMetrics()
    if arguments.player != "adaptive" and (arguments.bundle or arguments.adaptation):
        raise ViewaheadError("--bundle and --adaptation go with --player adaptive")
    if arguments.bundle and arguments.adaptation == _AT_RANDOM:
        raise ViewaheadError(f"--bundle does not go with --adaptation {_AT_RANDOM}")
    if arguments.player not in ("parsec", "viewport") and arguments.source:
        raise ViewaheadError("--source goes with --player parsec or viewport")
    http = int(arguments.http[0])
    link = options.bandwidth(arguments.bandwidth) if arguments.bandwidth else None
    network = NetworkOptions(
        arguments.connections, arguments.identity, arguments.ca, http, arguments.round_trip / 1000, link
    )
    traces, trace_summaries = options.views(arguments)
    duration = arguments.duration
    if is_synthetic := arguments.views is None:
        duration = options.SYNTHETIC_SECONDS if math.isinf(duration) else duration
        traces = options.synthetic_views(arguments, duration)
    playbacks = [
        Playback(
            arguments.url,
            RequestSchedule(trace, arguments.player, fov, duration, begins_with_visit=is_synthetic),
            number * arguments.stagger,
            arguments.start,
            arguments.send_pose,
            pauses=True,
        )
        for number, trace in enumerate(traces)
    ]
    before = _origin_bytes(arguments.stats) if arguments.stats else None
    with output.live_line(lambda: _progress(metrics)):
        own = _PLAYING.get(arguments.player, _play_scripted)(arguments, playbacks, network, metrics)
    if before is not None:
        time.sleep(_SETTLING_SECONDS)
    summary = metrics.summary(None if before is None else _origin_bytes(arguments.stats) - before)
    summary = {
        "viewers": len(playbacks),
        "synthetic_viewers": is_synthetic,
        "player": arguments.player,
        "traces": trace_summaries,
        **summary,
        **own,
    }
    if arguments.json:
        output.print_json(summary)
    else:
        _print(summary)
    return 1 if metrics.failures else 0


def _progress(metrics: PlayerMetrics) -> str:
    hit_rate = output.percent(metrics.counters.hit_rate) if metrics.knows_hits else "unknown"
    return f"{metrics.requests:,} requests, hit rate {hit_rate}"


def _play_scripted(
    _: argparse.Namespace, playbacks: list[Playback], network: NetworkOptions, metrics: PlayerMetrics
) -> dict[str, Any]:
    uvloop.run(replay(playbacks, metrics, network))
    return {}


def _play_adaptive(
    arguments: argparse.Namespace, playbacks: list[Playback], network: NetworkOptions, metrics: PlayerMetrics
) -> dict[str, Any]:
    method = arguments.adaptation or "view"
    if method == _AT_RANDOM:
        return _play_scripted(arguments, playbacks, network, metrics)
    viewings = (AdaptiveViewer(playback, network, metrics, method, arguments.bundle) for playback in playbacks)
    uvloop.run(run_together([each.run() for each in viewings]))
    return {}


def _play_parsec(
    arguments: argparse.Namespace, playbacks: list[Playback], network: NetworkOptions, metrics: PlayerMetrics
) -> dict[str, Any]:
    extras.require("super-resolution", "--player parsec")
    from tile_player.super_resolution.scoring import Scores
    from tile_player.super_resolution.viewer import Method, SuperResolutionViewer

    scores = Scores()
    original = lru_cache(16)(sources.read(arguments.source, arguments).luma_at) if arguments.source else None
    uvloop.run(
        run_together(
            [
                SuperResolutionViewer(playback, network, metrics, scores, Method(), original).run()
                for playback in playbacks
            ]
        )
    )
    return scores.summary()


def _play_viewport(
    arguments: argparse.Namespace, playbacks: list[Playback], network: NetworkOptions, metrics: PlayerMetrics
) -> dict[str, Any]:
    extras.require("viewport", "--player viewport")
    from tile_player.viewport_stream.scoring import Scores
    from tile_player.viewport_stream.viewer import ViewportStreamViewer

    scores = Scores()
    source = sources.read(arguments.source, arguments) if arguments.source else None
    uvloop.run(run_together([ViewportStreamViewer(playback, network, metrics, scores).run() for playback in playbacks]))
    return scores.summary(partial(original_strip, source) if source else None)


_PLAYING = {"adaptive": _play_adaptive, "parsec": _play_parsec, "viewport": _play_viewport}


def _origin_bytes(url: str) -> int:
    try:
        return int(request_without_proxy("GET", url, timeout=10).json()["counts"]["origin_bytes"])
    except (ValueError, KeyError, TypeError):
        raise ViewaheadError(
            f"--stats {url} is neither a test origin's /_origin/stats nor an edge's /api/stats"
        ) from None
    except requests.RequestException as error:
        raise ViewaheadError(f"cannot fetch {url}: {output.root_cause(error)}") from None


def _print(summary: dict[str, Any]) -> None:
    viewers = output.counted(summary["viewers"], "synthetic viewer" if summary["synthetic_viewers"] else "viewer")
    print(f"{viewers} on the {summary['player']} player made {output.counted(summary['requests'], 'request')}.")
    overfetch = "– (give --stats)" if summary["overfetch"] is None else output.figure(summary["overfetch"])
    hit_rate, segment_hit, turn_hit = (
        "unknown" if summary["unknown_replies"] else output.percent(summary[name])
        for name in ("hit_rate", "segment_hit", "turn_hit")
    )
    output.print_table(
        ["Hit rate", "Overfetch", "Segment hit", "Turn hit"], [[hit_rate, overfetch, segment_hit, turn_hit]]
    )
    if unknown := summary["unknown_replies"] - summary["bundled_tiles"]:
        print(f"No known cache header, such as Cache-Status or X-Cache, came with {unknown:,} of the replies.")
    print()
    rows = [
        [name, *(output.figure(each, 1) for each in ranks.values())] for name, ranks in summary["latency_ms"].items()
    ]
    output.print_table(["Latency, ms", "p50", "p95", "p99"], rows)
    if "freezes" in summary:
        _print_experience(summary)
    if "qoe" in summary:
        figures = (output.figure(summary[name]) for name in ("qoe", "level", "psnr_db"))
        print("\nQoE {}, mean level {}, PSNR of the view {} dB.".format(*figures))
        print("The view was", ", ".join(f"{output.percent(own)} {name}" for name, own in summary["view_from"].items()))
        print("Bytes:", ", ".join(f"{size:,} of {kind.replace('_', ' ')}" for kind, size in summary["bytes"].items()))
        if broken := summary["broken_models"]:
            models = "1 model was" if broken == 1 else f"{broken} models were"
            print(f"{models} missing or broken, so small tiles were plainly scaled.")
    if "hrr" in summary:
        shares = (output.percent(summary[name]) for name in ("hrr", "missing_share"))
        print("\n{} of the view was in high resolution; {} of its frames were missing.".format(*shares))
        figures = (output.figure(summary[name], digits) for name, digits in (("level", 1), ("ssim", 3), ("psnr_db", 1)))
        print("Mean level {}, SSIM of the view {}, PSNR {} dB.".format(*figures), f"Stalls: {summary['stalls']}.")
        print("Bytes: {viewport:,} of the viewport stream, {panorama:,} of the panorama.".format(**summary["bytes"]))
        for cause, count in summary["endings"].items():
            output.say(f"{count} × the viewer was left with the panorama: {cause}")
    for cause, count in summary["failures"].items():
        output.say(f"{output.counted(count, 'request')} failed: {cause}")


def _print_experience(summary: dict[str, Any]) -> None:
    waits = {"start-up": summary["startup_ms"], "sharp after a turn": summary["sharp_after_turn_ms"]}
    rows = [[name, *(output.figure(each, 1) for each in ranks.values())] for name, ranks in waits.items()]
    print()
    output.print_table(["Viewers' wait, ms", "p50", "p95", "p99"], rows)
    freezes, holes = output.counted(summary["freezes"], "freeze"), output.counted(summary["holes"], "hole")
    print(f"\n{freezes} of {summary['frozen_seconds']:.1f} s in all, and {holes}.")
    print(f"{output.percent(summary['viewport_quality'])} of the view was at the best quality.")
    print("Time at each quality, lowest first:", ", ".join(map(output.percent, summary["time_at_quality"])))
    rate = "" if summary["throughput_mbps"] is None else f", at {output.figure(summary['throughput_mbps'])} Mbit/s"
    print(f"{summary['bytes']:,} bytes of picture{rate}; efficiency {output.percent(summary['efficiency'])}.")
