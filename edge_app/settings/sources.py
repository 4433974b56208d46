"""Settings from flags, then VIEWAHEAD_* variables, then a TOML file."""

import argparse
import difflib
import tomllib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from edge_app.settings import values
from edge_app.settings.declared import Settings
from tiled_dash.errors import ViewaheadError
from tiled_dash.system.files import read_text

FILE_VERSION = 1
DECLARED = {each.name: each.metadata for each in fields(Settings)}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="A TOML file of these settings. Flags come first, then VIEWAHEAD_* variables, then the file.",
    )
    for name, declared in DECLARED.items():
        meaning = declared["meaning"] + (f" Default: {declared['default']}." if declared["default"] else "")
        if declared["read"] is values.switch:
            parser.add_argument(flag(name), action=argparse.BooleanOptionalAction, help=meaning)
        elif declared["read"] is values.headers:
            parser.add_argument(flag(name), action="append", metavar=declared["metavar"], help=meaning)
        else:
            parser.add_argument(flag(name), metavar=declared["metavar"], help=meaning)


def read_settings(flags: Mapping[str, Any], environment: Mapping[str, str]) -> Settings:
    file = flags.get("config") or environment.get("VIEWAHEAD_CONFIG")
    given = _from_file(Path(file)) if file else {}
    for name in DECLARED:
        if environment.get(variable := f"VIEWAHEAD_{name.upper()}"):
            given[name] = environment[variable], variable
        if flags.get(name) is not None:
            given[name] = _as_text(name, flags[name]), flag(name)
    return Settings(**{name: _read(name, text.strip(), source) for name, (text, source) in given.items()})


def as_texts(settings: Settings) -> dict[str, str]:
    """Flags from which `read_settings` makes the same settings."""
    return {name: _as_text(name, value) for name in DECLARED if (value := getattr(settings, name)) is not None}


def _as_text(name: str, value: object) -> str:
    separator = "\n" if DECLARED[name]["read"] is values.headers else ","
    return separator.join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _read(name: str, text: str, source: str) -> Any:
    declared = DECLARED[name]
    if not text and not declared["default"]:
        return None
    try:
        return declared["read"](text)
    except ValueError as error:
        shown = "" if declared["secret"] or "@" in text else f", not {text[:80]!r}"
        raise ViewaheadError(f"{source} must be {error}{shown}") from None


def _from_file(file: Path) -> dict[str, tuple[str, str]]:
    try:
        document = tomllib.loads(read_text(file))
    except tomllib.TOMLDecodeError as error:
        raise ViewaheadError(f"{file} is not valid TOML: {error}") from None
    if str(version := document.pop("version", FILE_VERSION)) != str(FILE_VERSION):
        raise ViewaheadError(f"{file} has version {version!r}: this release reads version {FILE_VERSION}")
    given = {}
    for key, value in document.items():
        name = key.lower().replace("-", "_")
        if isinstance(value, dict):
            raise ViewaheadError(f"{file}: settings stand at the top of the file, not under [{key}]")
        if name not in DECLARED:
            near = difflib.get_close_matches(name, DECLARED, 1)
            raise ViewaheadError(f"{file}: {key!r} is not a setting" + (f"; is {near[0]!r} meant?" if near else ""))
        if name in given:
            raise ViewaheadError(f"{file}: {name} is set twice")
        text = _as_text(name, value)
        if DECLARED[name]["read"] is values.path and text and not text.startswith("~"):
            text = str(file.parent / text)
        given[name] = text, f"{file}: {key}"
    return given
