import argparse
from pathlib import Path
from urllib.parse import quote, unquote

from edge_app.monitoring.names import readable_name
from host_system.errors import ViewaheadError
from host_system.files import write_atomically
from viewahead import admin_client, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("video", metavar="PATH", help="The manifest's path on the edge, such as /concert/manifest.mpd.")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="CSV", help="The file to write, which --views reads."
    )
    admin_client.add_arguments(parser)
    output.add_json(parser)


def _is_named(video: dict[str, str], path: str) -> bool:
    """The edge masks a folder that looks like a token in a video's path, and only shortens it in its name."""
    return unquote(video["path"]) == unquote(path) or video.get("name") == readable_name(path)


def run(arguments: argparse.Namespace) -> None:
    query = "" if arguments.site is None else f"?site={quote(admin_client.site_name(arguments.site))}"
    known = admin_client.call(arguments, f"/api/videos{query}").json()
    if not (matching := [each for each in known if _is_named(each, arguments.video)]):
        raise ViewaheadError(f"the edge knows no video at {arguments.video}: its dashboard lists those that it does")
    if len(sites := sorted({each.get("site") or "*" for each in matching})) > 1:
        raise ViewaheadError(f"the sites {', '.join(sites)} each have {arguments.video}: choose one with --site")
    # A video that was published again is known once for each revision.
    latest = max(matching, key=lambda each: each.get("heard", 0))
    table = admin_client.call(arguments, f"/api/videos/{latest['id']}/views.csv").content
    if not (viewers := len({line.partition(b",")[0] for line in table.splitlines()[1:]})):
        raise ViewaheadError(f"the edge has learned nothing yet of the audience of {arguments.video}")
    write_atomically(arguments.out, table)
    if arguments.json:
        output.print_json({"viewers": viewers, "files": [str(arguments.out)]})
    else:
        output.say(f"{output.counted(viewers, 'viewer')}. Wrote {arguments.out}")
