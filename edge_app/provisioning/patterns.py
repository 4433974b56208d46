"""Regular expressions from outside. Each is spelt anew, so that njs and Python read it alike, and is given a bound on
the steps that a backtracking matcher can take with it. One that has no small bound is refused.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from re import _parser  # type: ignore[attr-defined]
from typing import Any, NamedTuple

from edge_app.site_rules import LONGEST_PATH

MOST_STEPS = 20_000_000
"""For all the patterns that one request may meet. Each with two wildcards is bounded by about a tenth of this."""
TOO_SLOW = "could take too long to match: use fewer wildcards, such as [^/]* for .*, and repeat no group that has one"

_LONGEST_PATTERN = 300
_MOST_COMPILED_ITEMS = 1000  # PCRE copies a group for each time that it is counted
_NOT_ASCII, _END = 128, 129
_ANY = frozenset(range(_NOT_ASCII + 1))
_CLASSES = {"DIGIT": r"\d", "SPACE": r"\s", "WORD": r"\w"}
_MARKS = {"AT_BEGINNING": "^", "AT_END": "$", "AT_BOUNDARY": r"\b", "AT_NON_BOUNDARY": r"\B"}
_START = (_parser.AT, _parser.AT_BEGINNING)

_Items = Sequence[tuple[Any, Any]]


class Pattern(NamedTuple):
    text: str
    steps: int
    """At most, to search a path of the greatest length."""


@dataclass(frozen=True)
class _Rest:
    """What remains to be matched from some place in a pattern."""

    firsts: tuple[frozenset[int], ...] = ()
    """The characters that each of its ways can start with."""
    steps: int = 1
    ways: int = 1
    """In how many ways it can match one text and go on."""
    may_be_empty: bool = True
    is_sure: bool = False
    """Whether it matches whatever comes, so that nothing before it is tried again."""

    def overlaps(self, other: "_Rest") -> bool:
        return not frozenset().union(*self.firsts).isdisjoint(frozenset().union(*other.firsts))


def read_pattern(text: str, start: str = "^", *, is_anchored: bool = False) -> Pattern:
    """`start` is written for each ^. One that `is_anchored` is tried only at the start of a path.

    Raises ValueError with the end of a sentence that says what is wrong.
    """
    if not re.fullmatch(rf"[ -~]{{1,{_LONGEST_PATTERN}}}", text):
        raise ValueError(f"must be a regular expression of 1 to {_LONGEST_PATTERN} printable ASCII characters")
    if re.search(r"\[:\w+:\]", text):
        raise ValueError("has a POSIX class, which ECMAScript lacks: list the characters, as in [a-z]")
    try:
        parsed = _parser.parse(text)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"is not a regular expression: {error}") from None
    if parsed.state.flags != re.UNICODE:
        raise ValueError("has flags, which ECMAScript lacks")
    items = _anchored(parsed)
    written, accepted = _written(items, start), _Rest(is_sure=True)
    if _compiled_items(items) > _MOST_COMPILED_ITEMS:  # first, since it bounds the work below too
        raise ValueError(TOO_SLOW)
    steps = _walk(items, accepted, True).steps
    if not is_anchored:
        steps += LONGEST_PATH * _walk(items, accepted, False).steps
    if steps > MOST_STEPS:
        raise ValueError(TOO_SLOW)
    return Pattern(written, steps)


def _anchored(items: _Items) -> _Items:
    """With ^ before a leading wildcard, which matches at the start if it does anywhere."""
    if not items:
        return items
    (kind, value), *others = items
    if kind is _parser.BRANCH:
        return [(kind, (None, [_anchored(each) for each in value[1]])), *others]
    if kind is _parser.SUBPATTERN:
        return [(kind, (*value[:3], _anchored(value[3]))), *others]
    return [_START, *items] if _is_wildcard(kind, value) else items


def _is_wildcard(kind: Any, value: Any) -> bool:
    is_repeat = kind in (_parser.MAX_REPEAT, _parser.MIN_REPEAT)
    return is_repeat and value[1] is _parser.MAXREPEAT and list(value[2]) == [(_parser.ANY, None)]


def _characters(kind: Any, value: Any) -> frozenset[int] | None:
    """Those that an item matches, if it matches just one."""
    match str(kind):
        case "ANY":
            return _ANY
        case "LITERAL":
            return frozenset([min(value, _NOT_ASCII)])
        case "NOT_LITERAL":
            return _ANY - {value}
        case "RANGE":
            return frozenset(range(min(value[0], _NOT_ASCII), min(value[1], _NOT_ASCII) + 1))
        case "CATEGORY":
            members = re.compile(_CLASSES[str(value).rpartition("_")[2]], re.ASCII)
            listed = frozenset(code for code in _ANY if members.match(chr(code)))
            return _ANY - listed if "_NOT_" in str(value) else listed
        case "IN":
            listed = frozenset[int]().union(*(_characters(*each) or () for each in value))
            return _ANY - listed if value[0][0] is _parser.NEGATE else listed
    return None


def _written(items: _Items, start: str) -> str:
    return "".join(_written_item(kind, value, start) for kind, value in items)


def _written_item(kind: Any, value: Any, start: str) -> str:
    if (characters := _characters(kind, value)) is not None:
        return _written_class(characters)
    match str(kind):
        case "AT" if str(value) in _MARKS:
            return _MARKS[str(value)].replace("^", start)
        case "BRANCH":
            return f"(?:{'|'.join(_written(each, start) for each in value[1])})"
        case "SUBPATTERN" if not (value[1] or value[2]):
            return _written(value[3], start)
        case "ASSERT" | "ASSERT_NOT" if value[0] > 0:
            return f"(?{'=' if kind is _parser.ASSERT else '!'}{_written(value[1], start)})"
        case "MAX_REPEAT" | "MIN_REPEAT":
            least, most, body = value
            repeated = _written(body, start) if _is_one_character(body) else f"(?:{_written(body, start)})"
            counts = f"{{{least},{'' if most is _parser.MAXREPEAT else most}}}"
            return repeated + counts + ("?" if kind is _parser.MIN_REPEAT else "")
    raise ValueError("has what is not supported: a back-reference, a look-behind, a flag, or a mark of another dialect")


def _is_one_character(items: _Items) -> bool:
    return len(items) == 1 and _characters(*items[0]) is not None


def _written_class(characters: frozenset[int]) -> str:
    if characters in (_ANY, frozenset()):
        return r"[\s\S]" if characters else r"[^\s\S]"
    is_negated = _NOT_ASCII in characters
    listed = _ANY - characters if is_negated else characters
    if len(listed) == 1 and not is_negated:
        return _written_character(*listed)
    firsts, lasts = (sorted(code for code in listed if code + step not in listed) for step in (-1, 1))
    ranges = (f"{_written_character(a)}-{_written_character(b)}" for a, b in zip(firsts, lasts, strict=True))
    return f"[{'^' * is_negated}{''.join(ranges)}]"


def _written_character(code: int) -> str:
    return chr(code) if chr(code).isalnum() else rf"\x{code:02x}"


def _compiled_items(items: _Items) -> int:
    total = 0
    for kind, value in items:
        if kind in (_parser.MAX_REPEAT, _parser.MIN_REPEAT):
            least, most, body = value
            count = max(1, least if most is _parser.MAXREPEAT else most)
            total += 1 + count // 64 if _is_one_character(body) else count * (1 + _compiled_items(body))
        elif kind is _parser.BRANCH:
            total += sum(map(_compiled_items, value[1]))
        else:
            is_group = kind in (_parser.SUBPATTERN, _parser.ASSERT, _parser.ASSERT_NOT)
            total += _compiled_items(value[-1]) if is_group else 1
    return total


def _walk(items: _Items, rest: _Rest, is_at_start: bool) -> _Rest:
    """Puts the items before `rest`. A search tries every place, and ^ holds only at the first."""
    for kind, value in reversed(items):
        rest = _before(kind, value, rest, is_at_start)
        if rest.steps > MOST_STEPS or len(rest.firsts) > _MOST_COMPILED_ITEMS:
            raise ValueError(TOO_SLOW)
    return rest


def _before(kind: Any, value: Any, rest: _Rest, is_at_start: bool) -> _Rest:
    if (characters := _characters(kind, value)) is not None:
        return _Rest((characters,), rest.steps + 1, rest.ways, may_be_empty=False)
    match str(kind):
        case "AT" if value is _parser.AT_END:
            return _Rest((frozenset([_END]),), rest.steps + 1, rest.ways, rest.may_be_empty)
        case "AT":
            if value is _parser.AT_BEGINNING and not is_at_start:
                return replace(rest, steps=1, ways=0, is_sure=False)
            return replace(rest, steps=rest.steps + 1, is_sure=False)
        case "SUBPATTERN":
            return _walk(value[3], rest, is_at_start)
        case "BRANCH":
            return _either(value[1], rest, is_at_start)
        case "ASSERT" | "ASSERT_NOT":
            looking = _walk(value[1], _Rest(), is_at_start).steps
            return replace(rest, firsts=(_ANY | {_END},), steps=looking + rest.steps, is_sure=False)
    least, most, body = value
    if most <= 1:
        return _either([body, []] if least == 0 else [body], rest, is_at_start)
    if _is_wildcard(kind, value) and least == 0 and rest.is_sure:
        return replace(rest, firsts=(_ANY,))
    return _repeated(body, least, min(most, LONGEST_PATH), rest)


def _either(choices: Sequence[_Items], rest: _Rest, is_at_start: bool) -> _Rest:
    """Where the next character decides between them, only one choice leads on."""
    alone = [_walk(each, _Rest(rest.firsts, is_sure=rest.is_sure), is_at_start) for each in choices]
    empty = sum(each.may_be_empty for each in alone)
    if empty > 1:
        raise ValueError(TOO_SLOW)
    is_open = any(one.overlaps(other) for one, other in combinations(alone, 2))
    onward = [each.ways for each in alone]
    ways = sum(onward) if is_open else max(onward)
    steps = sum(each.steps for each in alone) + ways * rest.steps
    firsts = tuple(first for each in alone for first in each.firsts)
    return _Rest(firsts, steps, ways * rest.ways, bool(empty) and rest.may_be_empty)


def _repeated(body: _Items, least: int, most: int, rest: _Rest) -> _Rest:
    """A body that can match one text in two ways can match that text repeated in exponentially many."""
    once = _walk(body, _Rest(), True)
    again = _walk(body, _Rest((*once.firsts, *rest.firsts)), True)
    if once.may_be_empty or again.ways > 1:
        raise ValueError(TOO_SLOW)
    ways = max(1, most - least + 1) if once.overlaps(rest) else 1
    steps = most * (again.steps + len(rest.firsts)) + ways * rest.steps
    firsts = once.firsts if least else (*once.firsts, *rest.firsts)
    return _Rest(firsts, steps, ways * rest.ways, not least and rest.may_be_empty)
