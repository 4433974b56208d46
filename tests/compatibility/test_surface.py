"""What programs may rely on. Each line of surface.txt is a promise: add to it, and never take from it."""

import argparse
import inspect
import re
from pathlib import Path

import pytest
import requests

from edge_app.node import Node
from edge_app.reference_pages import pages
from edge_app.settings.declared import Settings
from edge_app.web.admin import admin_app
from tests.support.manifests import URL, grid_mpd
from tile_player import WEB_PLAYER
from viewahead import api
from viewahead.cli import COMMANDS, build_parser

HERE = Path(__file__).parent
ONCE_REQUIRED = {("replay", "--views")}  # optional now, which breaks no command line


def python_names():
    for name in api.__all__:
        thing = getattr(api, name)
        yield f"python {name}"
        if name != "ViewaheadError":
            for position, each in enumerate(inspect.signature(thing).parameters.values()):
                required = each.default is each.empty and each.kind != each.VAR_POSITIONAL
                yield f"python {name} {position} {each.name}{' required' * required}"


def flags():
    commands = next(each for each in build_parser(COMMANDS)._actions if isinstance(each, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions[1:]:
            for name in action.option_strings or [action.metavar]:
                takes = "" if action.nargs == 0 or not action.option_strings else " VALUE"
                yield f"flag {command} {name}{takes}{' required' * action.required}"
                if (command, name) in ONCE_REQUIRED:
                    yield f"flag {command} {name}{takes} required"
                yield from (f"flag {command} {name} {choice}" for choice in action.choices or ())


def routes():
    for rule in admin_app(Node(Settings(), "")).url_map.iter_rules():
        if rule.endpoint != "static":
            yield f"route admin {min(rule.methods - {'HEAD', 'OPTIONS'})} {rule.rule}"
    for template in (HERE.parents[1] / "nginx").glob("*.j2"):
        without_a_path = re.sub(r"\{\{ settings.path.*?\}\}", "", template.read_text())
        found = re.findall(r"location \S+ (/_viewahead/\S+) \{\n(?! *internal)", without_a_path)
        yield from (f"route players {path}" for path in found)
    page = (WEB_PLAYER / "index.html").read_text().partition("<body>")[2] + (WEB_PLAYER / "main.js").read_text()
    yield from (f"player {name}" for name in re.findall(r'(?:name=|asked\.\w+\(|number\()"([\w-]+)"', page))


def metrics():
    return (
        f"metric {name} {kind}" for name, kind in re.findall(r"\| `(viewahead_\S+)` \| (\w+)", pages()["metrics.md"])
    )


def keys(prefix, content):
    """Of the first entry, where there is a list."""
    if isinstance(content, list):
        yield from keys(f"{prefix}[]", content[0]) if content else ()
    elif isinstance(content, dict):
        for key, value in content.items():
            yield f"{prefix}.{key}"
            if key not in ("status", "advice"):  # what these hold depends on the traffic so far
                yield from keys(f"{prefix}.{key}", value)


def assert_pinned(found, *kinds):
    pinned = {line for line in (HERE / "surface.txt").read_text().splitlines() if line.startswith(kinds)}
    assert sorted(pinned - set(found)) == [], "these were promised, and are gone"
    assert sorted(set(found) - pinned) == [], "these are new: add them to surface.txt if they are to last"


def test_names_flags_routes_and_metrics():
    assert_pinned([*python_names(), *flags(), *routes(), *metrics()], "python", "flag", "route", "player", "metric")


def test_the_keys_of_json(site, command, tmp_path):
    (views := tmp_path / "views.csv").write_text("time,yaw,pitch\n0,10,0\n3,50,20\n")
    site.open()
    manifest, admin = f"{site.edge.url}{site.folder}manifest.mpd", f"--admin={site.edge.admin_url}"
    runs = {
        "prepare": [HERE / "samples/1/clip.mp4", "--out", tmp_path / "video", "--grid=2x1"],
        "annotate": [tmp_path / "video/manifest.mpd", "--objects", HERE / "samples/1/objects.csv"],
        "inspect": [manifest],
        "replay": [manifest, "--views", views, "--duration=2"],
        "evaluate": ["--views", views, "--budgets=0.5", "--out", tmp_path],
        "doctor": ["--listen=0", "--admin-listen=0", "--state-dir", tmp_path],
        "health": ["--state-dir", site.edge.state_dir],
    }
    printed = {name: command(name, *words, "--json").json() for name, words in runs.items()}
    printed["/api/stats"] = site.edge.stats() | {"videos": [site.row()]}
    printed["/api/history"] = site.edge.admin("/api/history") | {"points": []}
    printed["/healthz"] = site.edge.admin("/healthz")
    printed["purge"] = command("purge", site.folder, admin, "--json").json()
    assert_pinned([line for name, content in printed.items() for line in keys(f"json {name} ", content)], "json")


def test_the_python_interface_works(origin, tmp_path):
    assert api.describe_manifest(grid_mpd().encode(), URL)["periods"][0]["tiles"] == 24
    with pytest.raises(api.ViewaheadError, match="empty"):
        api.describe_manifest(b"", URL)
    with api.serving(str(tmp_path / "new/state"), f"--origin={origin.url}") as edge:
        assert requests.get(f"{edge.url}/_viewahead/player/").ok
        assert api.main(["purge", "/", f"--admin={edge.admin_url}"]) == 0
    with pytest.raises(api.ViewaheadError, match="no origin"), api.serving(tmp_path):
        pass
