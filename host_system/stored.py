"""The envelope of every JSON file that a user may keep: a format's name and its version."""

import json
from collections.abc import Callable
from typing import Any, TypeVar

from host_system.errors import ViewaheadError

T = TypeVar("T")


def dump_stored(name: str, version: int, content: dict[str, Any]) -> bytes:
    document = {"format": f"viewahead-{name}", "version": version, **content}
    return json.dumps(document, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def load_stored(data: bytes, name: str, version: int, build: Callable[[dict[str, Any]], T]) -> T:
    """`build` may fail in any of the ways that wrong content makes it: the caller gets one kind of error."""
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise ViewaheadError(f"not a viewahead-{name} file: it is not JSON ({str(error)[:80]})") from None
    if not isinstance(document, dict) or document.get("format") != f"viewahead-{name}":
        raise ViewaheadError(f'not a viewahead-{name} file: it lacks "format": "viewahead-{name}"')
    if document.get("version") not in range(1, version + 1):
        found = repr(document.get("version"))[:20]
        raise ViewaheadError(f"viewahead-{name} version {found} is unknown: this release reads up to {version}")
    try:
        return build(document)
    except KeyError as error:
        raise ViewaheadError(f"a damaged viewahead-{name} file: {str(error)[:60]} is missing") from None
    except (TypeError, ValueError, IndexError, AttributeError, ArithmeticError) as error:
        raise ViewaheadError(f"a damaged viewahead-{name} file: {str(error)[:120]}") from None
