import argparse
import math
import time
from pathlib import Path
from typing import Any

import requests
import uvloop

from edge_app.settings import values
from prediction.workload import PLAYERS, Script
from tile_player.replay import Play, replay
from tile_player.scoreboard import Scoreboard
from tile_player.session import Network
from tiled_dash.errors import ViewaheadError
from viewahead import options, output
from viewahead.options import checked

_SETTLING_SECONDS = 0.5  # for the last prefetches to reach the origin


def add_arguments(parser: argparse.ArgumentParser) -> None:
    seconds = checked(values.number(0, 1e7))
    add = parser.add_argument
    add("url", metavar="URL", help="The manifest, on the edge or on any other server.")
    options.add_views(parser, "Each viewer in it plays the video once.", required=True)
    add("--player", choices=PLAYERS, default="stock", help="Default: stock.")
    add("--duration", type=seconds, default=math.inf, metavar="S", help="Seconds that each viewer watches.")
    add("--start", type=seconds, default=0.0, metavar="S", help="Where to start; if live, how far behind the edge.")
    add("--stagger", type=seconds, default=0.137, metavar="S", help="Seconds between viewers' arrivals.")
    add("--connections", type=checked(values.whole(1, 1024)), default=32, metavar="N", help="For each viewer.")
    add("--identity", choices=("cmcd", "user-agent", "none"), default="cmcd", help="What tells the viewers apart.")
    add("--send-pose", action="store_true", help="Add the head's pose to each request's CMCD.")
    add("--ca", type=Path, metavar="FILE", help="Certificates to trust instead of the public ones.")
    add(
        "--stats",
        metavar="URL",
        help="Where to read the origin's bytes, for the overfetch: the test origin's /_origin/stats or the edge's "
        "/api/stats.",
    )
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    fov, board = options.field_of_view(arguments), Scoreboard()
    plays = [
        Play(
            arguments.url,
            Script(trace, arguments.player, fov, arguments.duration),
            number * arguments.stagger,
            arguments.start,
            arguments.send_pose,
        )
        for number, trace in enumerate(options.views(arguments))
    ]
    before = _origin_bytes(arguments.stats) if arguments.stats else None
    with output.live_line(lambda: f"{board.requests:,} requests, hit rate {output.percent(board.tally.hit_rate)}"):
        uvloop.run(replay(plays, board, Network(arguments.connections, arguments.identity, arguments.ca)))
    if before is not None:
        time.sleep(_SETTLING_SECONDS)
    summary = board.summary(None if before is None else _origin_bytes(arguments.stats) - before)
    summary = {"viewers": len(plays), "player": arguments.player, **summary}
    if arguments.json:
        output.print_json(summary)
    else:
        _print(summary)
    return 1 if board.failures else 0


def _origin_bytes(url: str) -> int:
    try:
        return int(requests.get(url, timeout=10).json()["counts"]["origin_bytes"])
    except (ValueError, KeyError, TypeError):
        raise ViewaheadError(
            f"--stats {url} is neither a test origin's /_origin/stats nor an edge's /api/stats"
        ) from None
    except requests.RequestException as error:
        raise ViewaheadError(f"cannot fetch {url}: {output.root_cause(error)}") from None


def _print(summary: dict[str, Any]) -> None:
    print(f"{summary['viewers']} viewers on the {summary['player']} player made {summary['requests']:,} requests.")
    overfetch = "– (give --stats)" if summary["overfetch"] is None else output.figure(summary["overfetch"])
    hit_rate, segment_hit, turn_hit = (
        output.percent(summary[name]) for name in ("hit_rate", "segment_hit", "turn_hit")
    )
    output.print_table(
        ["Hit rate", "Overfetch", "Segment hit", "Turn hit"], [[hit_rate, overfetch, segment_hit, turn_hit]]
    )
    print()
    rows = [
        [name, *(output.figure(each, 1) for each in ranks.values())] for name, ranks in summary["latency_ms"].items()
    ]
    output.print_table(["Latency, ms", "p50", "p95", "p99"], rows)
    for cause, count in summary["failures"].items():
        output.say(f"{count:,} requests failed: {cause}")
