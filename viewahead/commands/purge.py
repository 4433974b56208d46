import argparse
from difflib import get_close_matches
from posixpath import dirname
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
    result = admin_client.call(arguments.admin, "/api/purge", wanted).json()
    if arguments.json:
        output.print_json(result)
    elif not result.get("matched", True):
        print(f"Nothing was purged: no cached path starts with {arguments.prefix}{_suggestion(arguments)}")
    else:
        files = output.counted(result["files"], "file")
        videos = output.counted(result["videos_forgotten"], "video")
        print(f"Purged {files} of {result['bytes']:,} bytes, and forgot {videos}.")


def _suggestion(arguments: argparse.Namespace) -> str:
    """A known video's folder that the prefix may be a misspelling of."""
    videos = admin_client.call(arguments.admin, "/api/videos").json()
    folders = {dirname(video["path"]).rstrip("/") + "/" for video in videos}
    if any(folder.startswith(arguments.prefix) for folder in folders):
        return ""
    return "".join(f"\nDid you mean {each}?" for each in get_close_matches(arguments.prefix, folders, 1, 0.8))
