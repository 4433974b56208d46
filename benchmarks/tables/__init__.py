"""The manual's tables of measurements, made from `benchmarks/results`.

In a page, the table under `<!-- table: MODULE.FUNCTION -->` is the one whose heading and rows that function yields.
"""

import re
from importlib import import_module
from pathlib import Path

REPOSITORY = Path(__file__).parents[2]
PAGES = [REPOSITORY / name for name in ("README.md", "docs/reference/performance.md", "docs/developing/papers.md")]
_MARKED_TABLE = re.compile(r"^(<!-- table: (\w+)\.(\w+) -->\n)(?:\|.*\n)*", re.MULTILINE)


def with_tables(page: str) -> str:
    """The page's text, with each marked table made anew."""
    return _MARKED_TABLE.sub(lambda found: found[1] + _markdown(found[2], found[3]), page)


def _markdown(module: str, function: str) -> str:
    heading, *rows = getattr(import_module(f"{__name__}.{module}"), function)()
    lines = [f"| {' | '.join(map(str, cells))} |\n" for cells in (heading, *rows)]
    lines.insert(1, "|---" * len(heading) + "|\n")
    return "".join(lines)
