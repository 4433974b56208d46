import argparse
import os

from edge_app.node import Node
from edge_app.settings.sources import add_flags, read_settings
from edge_app.supervisor.supervisor import serve
from tile_player import WEB_PLAYER


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    serve(read_settings(vars(arguments), os.environ), WEB_PLAYER, _announce)


def _announce(node: Node) -> None:
    roles = node.settings.roles
    lines = [f"Viewahead is ready: {', '.join(roles)}."]
    if "nginx" in roles:
        lines.append(f"  Point the player at  {node.player_url}/  in place of {node.origin}/")
        lines.append(f"  Or use this one      {node.player_url}/_viewahead/player/")
    if "app" in roles:
        lines.append(f"  Dashboard            {node.admin_url}/")
    print(*lines, f"  Logs                 {node.logs}", sep="\n", flush=True)
