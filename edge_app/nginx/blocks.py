"""NGINX's configuration as a tree, by which sites that are each written for a server of their own can share one."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

_NAMING_A_LOCATION = {"location", "rewrite", "error_page", "auth_request", "mirror", "try_files"}
_LOCATION_NAME = re.compile(r"(?<= )(?:@|/_viewahead/)\w+")
# These are steps to take, so a location's own do not replace its server's.
_STEPS = {"if", "set"}


class Directive(NamedTuple):
    line: str
    body: tuple["Directive", ...] = ()

    @property
    def name(self) -> str:
        return self.line.partition(" ")[0]


Block = Sequence[Directive]


def parse(text: str) -> Block:
    """Reads what the templates give: a directive on each line, and a closing brace on a line of its own."""
    return _read_block(filter(None, map(str.strip, text.split("\n"))))


def _read_block(lines: Iterator[str]) -> tuple[Directive, ...]:
    return tuple(Directive(line, _read_block(lines) if line.endswith("{") else ()) for line in _until_brace(lines))


def _until_brace(lines: Iterator[str]) -> Iterator[str]:
    return iter(lambda: next(lines, "}"), "}")


def written(block: Block, depth: int = 0) -> str:
    indent = "    " * depth
    return "".join(
        f"{indent}{line}\n{written(body, depth + 1)}{indent}}}\n" if line.endswith("{") else f"{indent}{line}\n"
        for line, body in block
    )


def with_marked_locations(block: Block, mark: str) -> Block:
    """Ends the name of each named or internal location with `mark`, wherever a directive has it."""
    if not mark:
        return block
    hidden = {name for each in _walk(block) if _is_hidden(each) for name in _LOCATION_NAME.findall(each.line)}

    def marked(directive: Directive) -> Directive:
        line = directive.line
        if directive.name in _NAMING_A_LOCATION:
            line = _LOCATION_NAME.sub(lambda name: name[0] + mark if name[0] in hidden else name[0], line)
        return Directive(line, tuple(map(marked, directive.body)))

    return [marked(each) for each in block]


def _walk(block: Block) -> Iterator[Directive]:
    for directive in block:
        yield directive
        yield from _walk(directive.body)


def _is_hidden(directive: Directive) -> bool:
    return directive.line.startswith("location @") or Directive("internal;") in directive.body


def merged(servers: Sequence[Block]) -> Block:
    """The body of one server, in which each location has what it would have inherited from its own.

    What all the servers say alike stays at the top, so a lone one is left as it is.
    """
    names = {each.name for server in servers for each in server} - {"location", "#"}
    differing = {name for name in names if len({_named(server, [name]) for server in servers}) > 1}
    body = list(_named(servers[0], names - differing))
    for server in servers:
        body += [_inheriting(location, _named(server, differing)) for location in _named(server, ["location"])]
    return body


def _named(block: Block, names: Iterable[str]) -> tuple[Directive, ...]:
    return tuple(each for each in block if each.name in names)


def _inheriting(directive: Directive, defaults: Block) -> Directive:
    if directive.name != "location":
        return directive
    replaced = {each.name for each in directive.body} - _STEPS
    inherited = [each for each in defaults if each.name not in replaced]
    return Directive(directive.line, (*inherited, *(_inheriting(each, inherited) for each in directive.body)))
