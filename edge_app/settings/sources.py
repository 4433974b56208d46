"""Settings from flags, then VIEWAHEAD_* variables, then a TOML file."""

import argparse
import difflib
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from edge_app.settings import values
from edge_app.settings.declared import Settings, Site
from edge_app.site_rules import SiteRules
from host_system.errors import ViewaheadError
from host_system.files import read_text, refuse_if_irregular

FILE_VERSION = 1
DECLARED = {each.name: each.metadata for each in fields(Settings) if each.metadata}
_MOST_FILE_BYTES = 2**21
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+[\w"'-]++[ \t]*+){100}""")  # tomllib's memory grows with the square of its parts

_Given = dict[str, tuple[str, str]]  # by a setting's name: its text, and where that was written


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
    given: _Given = {}
    sites: tuple[Site, ...] = ()
    if file := _file_named(flags, environment):
        given, sites = _from_file(file)
    for name in DECLARED:
        if environment.get(variable := f"VIEWAHEAD_{name.upper()}"):
            given[name] = environment[variable], variable
        if flags.get(name) is not None:
            given[name] = _as_text(name, flags[name]), flag(name)
    return Settings(**_read_all(given), sites=sites)


def read_for_reloads(
    flags: Mapping[str, Any], environment: Mapping[str, str]
) -> tuple[Settings, Callable[[], Settings]]:
    """The settings, and how to read them again. A pipe speaks only once, so what it said stays."""
    file, first = _file_named(flags, environment), read_settings(flags, environment)
    if file is None or not file.is_file():
        return first, lambda: first

    def read_again() -> Settings:
        refuse_if_irregular(file)
        return read_settings(flags, environment)

    return first, read_again


def _file_named(flags: Mapping[str, Any], environment: Mapping[str, str]) -> Path | None:
    name = flags.get("config") or environment.get("VIEWAHEAD_CONFIG")
    return Path(name) if name else None


def as_texts(settings: Settings) -> dict[str, Any]:
    """What `from_texts` makes the same settings of. Without sites, these are flags."""
    texts: dict[str, Any] = {
        name: _as_text(name, value) for name in DECLARED if (value := getattr(settings, name)) is not None
    }
    if settings.sites:
        texts["site"] = list(map(_site_as_texts, settings.sites))
    if settings.hosts:
        texts["hosts"] = settings.hosts
    if settings.path:
        texts["path"] = settings.path
    return texts


def _site_as_texts(site: Site) -> tuple[Any, ...]:
    own = {name: _as_text(name, value) for name, value in site.own.items()}
    return site.hosts, own, site.path, site.rules and site.rules.as_json()


def _site_from_texts(hosts: list[str], texts: Mapping[str, str], path: str = "", rules: Any = None) -> Site:
    own = {name: _read(name, text, name) for name, text in texts.items()}
    return Site(tuple(hosts), own, path, rules and SiteRules.from_json(rules))


def from_texts(texts: Mapping[str, Any]) -> Settings:
    sites = tuple(_site_from_texts(*each) for each in texts.get("site", ()))
    return replace(
        read_settings(texts, {}), sites=sites, hosts=tuple(texts.get("hosts", ())), path=texts.get("path", "")
    )


def _as_text(name: str, value: object) -> str:
    if value is None:
        return ""
    separator = "\n" if DECLARED[name]["read"] is values.headers else ","
    return separator.join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _read_all(given: _Given) -> dict[str, Any]:
    return {name: _read(name, text.strip(), source) for name, (text, source) in given.items()}


def _read(name: str, text: str, source: str) -> Any:
    declared = DECLARED[name]
    if not text and not declared["default"]:
        return None
    try:
        return declared["read"](text)
    except ValueError as error:
        shown = "" if declared["secret"] else _as_given(text)
        raise ViewaheadError(f"{source} must be {error}{shown}") from None


def _as_given(text: str) -> str:
    """Ends a refusal. Nothing, if the text has the look of a password, a query or a header's value."""
    return "" if re.search(r"[@?]|^[A-Za-z-]+:(?![/\d])|: ", text) else f", not {text[:80]!r}"


def _from_file(file: Path) -> tuple[_Given, tuple[Site, ...]]:
    try:
        document = _document(file)
        sites = _sites(_take(document, "site", str(file)), file)
        return _from_table(document, file, str(file)), sites
    except RecursionError:
        raise ViewaheadError(f"{file} has brackets or keys that are nested too deeply") from None
    except ValueError:  # Python converts no number of more than some 4,000 digits, to text or from it
        raise ViewaheadError(f"{file} has a number with too many digits") from None


def _document(file: Path) -> dict[str, Any]:
    if _DEEP_KEY.search(text := read_text(file, most_bytes=_MOST_FILE_BYTES)):
        raise RecursionError
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ViewaheadError(f"{file} is not valid TOML: {error}") from None
    if str(version := document.pop("version", FILE_VERSION)) != str(FILE_VERSION):
        raise ViewaheadError(f"{file} has version {version!r}: this release reads version {FILE_VERSION}")
    return document


def _take(table: dict[str, Any], name: str, where: str) -> Any:
    """Removes a key that is no setting, in whatever case it is written."""
    found = [table.pop(key) for key in list(table) if key.lower() == name]
    if len(found) > 1:
        raise ViewaheadError(f"{where}: {name} is set twice")
    return found[0] if found else None


def _sites(tables: Any, file: Path) -> tuple[Site, ...]:
    if tables is None:
        return ()
    if not _is_array_of_tables(tables):
        raise ViewaheadError(f"{file}: each site is a table that starts with [[site]], in double brackets")
    sites = tuple(_site(table, file, number) for number, table in enumerate(tables, 1))
    owners: dict[tuple[str, str], int] = {}
    for number, site in enumerate(sites, 1):
        for host in site.hosts:
            if (owner := owners.setdefault((host, site.path), number)) != number:
                same_path = f" and the path {site.path}/" if site.path else ""
                raise ViewaheadError(f"{file}: sites {owner} and {number} both have the host {host}{same_path}")
    return sites


def _site(table: dict[str, Any], file: Path, number: int) -> Site:
    where = f"{file}: site {number}"
    written_host, written_path = _take(table, "host", where), _take(table, "path", where)
    hosts = (values.ANY_HOST,) if written_host is None and written_path else _hosts(written_host, where)
    site = Site(hosts, {}, "" if written_path is None else _path(str(written_path), where))
    where = f"{file}: site {site.label}"
    if "version" in table:
        raise ViewaheadError(f"{where}: version belongs above the first [[site]]")
    given = _from_table(table, file, where)
    for name in given:
        if not DECLARED[name]["per_site"]:
            raise ViewaheadError(f"{where}: {name} is set for the whole node, so it belongs above the first [[site]]")
    if ("tls_cert" in given) != ("tls_key" in given):
        raise ViewaheadError(f"{where}: tls_cert and tls_key go together")
    return replace(site, own=_read_all(given))


def _path(text: str, where: str) -> str:
    try:
        return values.site_path(text)
    except ValueError as error:
        raise ViewaheadError(f"{where}: path must be {error}{_as_given(text)}") from None


def _hosts(written: Any, where: str) -> tuple[str, ...]:
    names = written if isinstance(written, list) else [written]
    if not all(isinstance(name, str) for name in names) or not (text := ",".join(names)).strip(", "):
        raise ViewaheadError(f'{where} needs the name that players ask for, such as host = "videos.example"')
    try:
        return values.several(values.site_host)(text)
    except ValueError as error:
        raise ViewaheadError(f"{where}: host must be {error}{_as_given(text)}") from None


def _from_table(table: Mapping[str, Any], file: Path, where: str) -> _Given:
    given = {}
    for key, value in table.items():
        name = key.lower().replace("-", "_")
        if isinstance(value, dict) or (value and _is_array_of_tables(value)):
            raise ViewaheadError(f"{where}: settings stand at the top of the file or in a [[site]], not under [{key}]")
        if name not in DECLARED:
            raise ViewaheadError(f"{where}: {key!r} is not a setting{_hint(name)}")
        if name in given:
            raise ViewaheadError(f"{where}: {name} is set twice")
        text = _as_text(name, value)
        if _is_relative_path(name, text):
            text = str(file.parent / text)
        given[name] = text, f"{where}: {key}"
    return given


def _hint(unknown: str) -> str:
    if unknown in ("host", "path"):
        return "; it belongs in a [[site]]"
    near = difflib.get_close_matches(unknown, DECLARED, 1)
    return f"; is {near[0]!r} meant?" if near else ""


def _is_array_of_tables(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) for each in value)


def _is_relative_path(name: str, text: str) -> bool:
    read = DECLARED[name]["read"]
    is_path = read is values.path or (read is values.output and text != "-")
    return is_path and bool(text) and not text.startswith("~")
