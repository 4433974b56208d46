import argparse
from difflib import get_close_matches
from posixpath import dirname
from typing import Any
from urllib.parse import quote

from host_system.errors import ViewaheadError
from viewahead import admin_client, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("prefix", metavar="PATH", help="The start of the paths on the edge, such as /concert/ or /.")
    parser.add_argument("--forget", action="store_true", help="Also drop what was learned of the videos there.")
    admin_client.add_arguments(parser)
    output.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    if not arguments.prefix.startswith("/"):
        raise ViewaheadError(f"the path must start with a slash, unlike {arguments.prefix!r}")
    wanted = {"prefix": quote(arguments.prefix, safe="%/:@!$&'()*+,;="), "forget": arguments.forget}
    if arguments.site is not None:
        wanted["site"] = admin_client.site_name(arguments.site)
    result = admin_client.call(arguments, "/api/purge", wanted).json()
    if arguments.json:
        output.print_json(result)
    elif not result.get("matched", True) and not result.get("error"):
        print(f"Nothing was purged: no cached path starts with {arguments.prefix}{_suggestion(arguments)}")
    else:
        print(f"Purged {_amounts(result)}.")
    if not arguments.json and len(nodes := result.get("nodes", ())) > 1:
        output.print_table(["Node", "Purged"], [(each["node"], each["error"] or _amounts(each)) for each in nodes])
    if result.get("error"):
        raise ViewaheadError(f"the purge is not complete: {result['error']}")


def _amounts(result: dict[str, Any]) -> str:
    files, videos = output.counted(result["files"], "file"), output.counted(result["videos_forgotten"], "video")
    return f"{files} of {result['bytes']:,} bytes, and forgot {videos}"


def _suggestion(arguments: argparse.Namespace) -> str:
    """A known video's folder that the prefix may be a misspelling of."""
    videos = admin_client.call(arguments, "/api/videos").json()
    folders = {dirname(video["path"]).rstrip("/") + "/" for video in videos}
    if any(folder.startswith(arguments.prefix) for folder in folders):
        return ""
    return "".join(f"\nDid you mean {each}?" for each in get_close_matches(arguments.prefix, folders, 1, 0.8))
