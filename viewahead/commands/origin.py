import argparse
import asyncio
import signal
from pathlib import Path

import uvloop

from edge_app.settings import values
from edge_app.settings.addresses import Endpoint
from edge_app.supervisor.preflight import check_listener
from host_system.errors import ViewaheadError
from tile_player.origin.delayed_origin import STATS_PATH, DelayedOrigin, folder_handler
from viewahead.arguments.options import checked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="The files to serve.")
    parser.add_argument(
        "--listen",
        type=checked(values.endpoint),
        default="127.0.0.1:9000",
        metavar="HOST:PORT",
        help="Where to listen. Default: %(default)s.",
    )
    parser.add_argument(
        "--delay",
        type=checked(values.number(0, 60_000)),
        default=80,
        metavar="MS",
        help="The wait before each reply. Default: 80.",
    )
    parser.add_argument(
        "--mbps",
        type=checked(values.number(0.001, 1e6)),
        metavar="MBIT/S",
        help="The rate of the origin's link, which its connections share fairly. If unset: no limit.",
    )


def run(arguments: argparse.Namespace) -> None:
    if not arguments.folder.is_dir():
        raise ViewaheadError(f"{arguments.folder} is not a folder")
    check_listener(arguments.listen, "--listen")
    origin = DelayedOrigin(folder_handler(arguments.folder), arguments.delay / 1000, arguments.mbps)
    uvloop.run(_serve(origin, arguments.listen))


async def _serve(origin: DelayedOrigin, listen: Endpoint) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    server = await origin.start(listen.host, listen.port)
    url = f"http://{Endpoint(listen.host, server.sockets[0].getsockname()[1]).reachable}"
    print(f"The origin is ready at {url}/, {origin.delay * 1000:g} ms away. Its counts are at {url}{STATS_PATH}")
    await stop.wait()
    server.close()
