import argparse
import os
import sys
from urllib.parse import urljoin

from edge_app.node import Node
from edge_app.settings.addresses import sockets_of
from edge_app.settings.declared import Settings
from edge_app.settings.sources import add_flags, read_for_reloads
from edge_app.settings.values import ANY_HOST, STANDARD_OUTPUT
from edge_app.supervisor.supervisor import serve
from tile_player import WEB_PLAYER


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser)
    parser.add_argument(
        "--take-over",
        action="store_true",
        help="Replace the serve that is running in the state folder, as for an upgrade. Its NGINX serves throughout.",
    )


def run(arguments: argparse.Namespace) -> None:
    settings, read_again = read_for_reloads(vars(arguments), os.environ)
    serve(settings, read_again, WEB_PLAYER, _announce, arguments.take_over)


def _announce(node: Node) -> None:
    roles = node.settings.roles
    lines = [f"Viewahead is ready: {', '.join(roles)}."]
    if "nginx" in roles and not node.sites():
        lines.append(_pointer(node, "once a site is provisioned"))
    elif "nginx" in roles:
        lines += _sites(node) if node.settings.sites else [_pointer(node, f"in place of {node.origin}/")]
        lines.append(f"  Or use this one      {urljoin(node.sites()[0].player_url, '/_viewahead/player/')}")
        lines += _listeners(node.settings)
    if "app" in roles:
        lines.append(f"  Dashboard            {node.admin_url}/")
    if "app" in roles and node.settings.provisioning_listen:
        lines.append(f"  Provisioning (M3)    http://{node.settings.provisioning_listen.reachable}/3gpp-m3/v1/")
    lines.append(f"  Logs                 {node.logs}\n")
    # Whatever reads the access log expects nothing else.
    is_taken = any(site.settings.access_log == STANDARD_OUTPUT for site in node.sites())
    print("\n".join(lines), end="", file=sys.stderr if is_taken else sys.stdout, flush=True)


def _listeners(settings: Settings) -> list[str]:
    """Nothing, where the player's URL says it all."""
    if len(settings.player_sockets) == 1 and not settings.proxy_protocol:
        return []
    urls = [f"{'https' if settings.has_tls else 'http'}://{each}" for each in sockets_of(settings.listen)]
    urls += [f"http://{each}" for each in sockets_of(settings.plain_listen or ())]
    how = ", only through a balancer that sends the PROXY protocol" if settings.proxy_protocol else ""
    return [f"  Listening on         {', '.join(urls)}{how}"]


def _pointer(node: Node, how: str) -> str:
    return f"  Point the player at  {node.player_url}/  {how}"


def _sites(node: Node) -> list[str]:
    sites = node.settings.served_sites
    lines = [_pointer(node, "by a site's name:")]
    for site in sites:
        names = ", ".join(f"{host}{site.path}/" if site.path else host for host in site.hosts)
        lines.append(f"    {names}  in place of {node.settings.of_site(site).origin}/")
    if not any(ANY_HOST in site.hosts for site in sites):
        lines.append("    Any other name is refused.")
    return lines
