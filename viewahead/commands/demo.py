import argparse
import asyncio
import signal
import sys
import tempfile
from collections.abc import Coroutine
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import uvloop

from edge_app.settings import values
from edge_app.settings.addresses import Endpoint
from edge_app.supervisor.preflight import check_listener
from host_system.errors import ViewaheadError, ungrouped
from prediction.following.counters import share
from prediction.offline.reference_video import ORIGIN_DELAY
from tile_player.metrics import PlayerMetrics
from tile_player.origin.origin_thread import OriginThread
from viewahead import output
from viewahead.arguments import options
from viewahead.demo.live import broadcasting
from viewahead.demo.on_demand import prepare_video, send_viewers, under_any_name
from viewahead.launch import RunningEdge
from viewahead.output import percent


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, endpoint = parser.add_argument, options.checked(values.endpoint)
    add("--video", type=Path, metavar="FILE", help="Your own equirectangular video, instead of the rendered scene.")
    add("--live", action="store_true", help="Loop the video and tile it in real time, as a live broadcast.")
    add(
        "--duration",
        type=options.checked(values.number(1, 1e7)),
        metavar="S",
        help="End after this long, with a summary.",
    )
    add("--listen", type=endpoint, metavar="HOST:PORT", help="For players. Default: 127.0.0.1:8080, or a free port.")
    add(
        "--admin-listen",
        type=endpoint,
        metavar="HOST:PORT",
        help="For the dashboard. Default: 127.0.0.1:8081, or a free port.",
    )
    add("--save", type=Path, metavar="DIR", help="Only prepare the video, into DIR/video, for an origin of your own.")
    output.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if arguments.live and arguments.save:
        raise ViewaheadError("--save does not go with --live: viewahead prepare --live broadcasts into a folder")
    metrics = PlayerMetrics()
    commentary = sys.stderr if arguments.json else sys.stdout
    with ExitStack() as held:
        folder = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="viewahead-demo-")))
        folder.chmod(0o755)
        out = (arguments.save or folder) / "video"
        if arguments.live:
            broadcast = held.enter_context(broadcasting(arguments.video, folder, out, output.progress))
        else:
            seconds, tracks = prepare_video(arguments.video, folder, out, output.progress)
        if arguments.save:
            if arguments.json:
                output.print_json({"files": [str(out / "manifest.mpd")]})
            else:
                output.say(f"Wrote {out / 'manifest.mpd'}")
            return
        origin = held.enter_context(OriginThread(under_any_name(out), ORIGIN_DELAY))
        flags = [f"--origin={origin.url}", "--cache-size=1g", "--max-videos=12"]
        flags += [
            f"--listen={arguments.listen or _if_free(8080)}",
            f"--admin-listen={arguments.admin_listen or _if_free(8081)}",
        ]
        edge = held.enter_context(RunningEdge(folder / "state", *flags))
        where = " at the live edge and behind it" if arguments.live else ""
        print(
            f"\nThe edge is running, {ORIGIN_DELAY * 1000:g} ms from its origin, "
            f"and synthetic viewers are arriving{where}.",
            f"  Dashboard  {edge.admin_url}/",
            f"  Player     {edge.url}/_viewahead/player/?manifest=/video/manifest.mpd&overlay&report",
            f"  Manifest   {edge.url}/video/manifest.mpd",
            "Press Ctrl-C to stop.\n",
            sep="\n",
            file=commentary,
        )

        def report(viewers: int) -> None:
            print(
                f"{output.counted(viewers, 'synthetic viewer'):>22}: {_sentence(_summary(edge, metrics))}",
                file=commentary,
            )

        if arguments.live:
            viewers = broadcast.send_viewers(edge.url, metrics, report)
        else:
            viewers = send_viewers(edge.url, seconds, tracks, metrics, report)
        uvloop.run(_for_a_while(viewers, arguments.duration))
        summary = _summary(edge, metrics)
    if arguments.json:
        output.print_json(summary)
    else:
        print(
            f"\nSummary of {summary['requests']:,} requests by synthetic viewers, {summary['failed_requests']} failed:"
        )
        print(
            f"  {_sentence(summary)}\n"
            f"  segment hit {percent(summary['segment_hit'])}, turn hit {percent(summary['turn_hit'])}"
        )


def _if_free(port: int) -> int:
    with suppress(ViewaheadError):
        return check_listener(Endpoint("127.0.0.1", port), "").port
    return 0


async def _for_a_while(work: Coroutine[Any, Any, None], seconds: float | None) -> None:
    task, loop = asyncio.create_task(work), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, task.cancel)
    with suppress(TimeoutError, asyncio.CancelledError), ungrouped():
        await asyncio.wait_for(task, seconds)


def _summary(edge: RunningEdge, metrics: PlayerMetrics) -> dict[str, Any]:
    stats = edge.stats()
    counts = stats.get("counts", {})
    plain = share(counts.get("plain_hits", 0), counts.get("quality_requests", 0))
    extra = stats.get("prefetching", {}).get("extra_origin_ratio")
    return metrics.summary() | {
        "overfetch": stats.get("overfetch"),
        "plain_hit_rate": plain,
        "extra_origin_ratio": extra,
    }


def _sentence(summary: dict[str, Any]) -> str:
    return (
        f"hit rate {percent(summary['hit_rate'])} (a plain cache: {percent(summary['plain_hit_rate'])}), "
        f"extra origin traffic {percent(summary['extra_origin_ratio'])}"
    )
