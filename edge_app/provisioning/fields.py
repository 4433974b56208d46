"""Reading a JSON document so that every refusal names its field, and no field goes unread."""

import json
from collections.abc import Callable
from typing import Any, TypeVar

from host_system.errors import ViewaheadError

T = TypeVar("T")

_KINDS = {str: "text", bool: "true or false", int: "a whole number", list: "a list", dict: "an object"}
_MOST_ITEMS = 64


class FieldError(ViewaheadError):
    def __init__(self, field: str, reason: str) -> None:
        super().__init__(f"{field} {reason}")
        self.field, self.reason = field, reason


def parse(body: bytes) -> dict[str, Any]:
    try:
        document = json.loads(body, object_pairs_hook=_without_repeats)
        json.dumps(document, allow_nan=False, ensure_ascii=False).encode()  # so it can be stored
    except (ValueError, RecursionError) as error:
        raise FieldError("the body", f"is not JSON: {str(error)[:100]}") from None
    if not isinstance(document, dict):
        raise FieldError("the body", "must be a JSON object")
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = {}
    for name, value in pairs:
        if name in found:
            raise FieldError(name[:80], "is given twice")
        found[name] = value
    return found


class Fields:
    """One object of the document. A field that is null counts as absent."""

    def __init__(self, content: Any, place: str = "") -> None:
        if not isinstance(content, dict):
            raise FieldError(place, "must be an object")
        self._unread = {name: value for name, value in content.items() if value is not None}
        self.place = place

    def name_of(self, name: str) -> str:
        return f"{self.place}.{name}" if self.place else name

    def refusal(self, name: str, reason: str) -> FieldError:
        return FieldError(self.name_of(name), reason)

    def optional(self, name: str, kind: type[T]) -> T | None:
        value = self._unread.pop(name, None)
        if value is not None and type(value) is not kind:
            raise self.refusal(name, f"must be {_KINDS[kind]}")
        return value

    def required(self, name: str, kind: type[T]) -> T:
        if (value := self.optional(name, kind)) is None:
            raise self.refusal(name, "is missing")
        return value

    def text(self, name: str, read: Callable[[str], T]) -> T:
        """`read` raises ValueError with what it expected, as the readers of settings do."""
        try:
            return read(self.required(name, str))
        except ValueError as error:
            raise self.refusal(name, f"must be {error}") from None

    def has(self, name: str) -> bool:
        return name in self._unread

    def child(self, name: str) -> "Fields":
        return Fields(self.required(name, dict), self.name_of(name))

    def children(self, name: str, most: int = _MOST_ITEMS) -> list["Fields"]:
        if len(items := self.optional(name, list) or []) > most:
            raise self.refusal(name, f"may have at most {most} items")
        return [Fields(item, f"{self.name_of(name)}[{index}]") for index, item in enumerate(items)]

    def refuse_the_rest(self) -> None:
        for name, value in self._unread.items():
            if value != []:
                raise self.refusal(name[:80], "is not something that this edge can enforce, so it must be left out")
