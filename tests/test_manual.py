"""The manual names only pages, headings and metrics that exist, has the recorded figures, and is all linked."""

import re
import subprocess
from pathlib import Path

import pytest

from benchmarks import tables

REPOSITORY = Path(__file__).parents[1]
README = REPOSITORY / "README.md"
PAGES = sorted([*REPOSITORY.glob("*.md"), *REPOSITORY.glob("docs/**/*.md")])


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors_of(page):
    """As GitHub derives them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    """The file and the anchor of each link within the repository."""
    for link in re.findall(r"\]\(([^)\s]+)\)", prose_of(page)):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def broken_among(links):
    return [
        f"{target.name}#{anchor}"
        for target, anchor in links
        if not target.exists() or (anchor and anchor not in anchors_of(target))
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_anchors_resolve(page):
    assert broken_among(links_of(page)) == []


@pytest.mark.parametrize("page", tables.PAGES, ids=lambda page: page.name)
def test_tables_are_those_of_the_recorded_results(page):
    text = page.read_text()
    emptied = re.sub(r"(<!-- table: .*\n)(\|.*\n)+", r"\1", text)
    assert emptied != text
    assert tables.with_tables(emptied) == text, "run `make docs`"


def test_the_source_files_that_it_names_exist():
    paths = re.findall(r"`(\w+/[\w/.]+\.(?:py|j2|js))`", "".join(page.read_text() for page in PAGES))
    assert "prediction/following/engine.py" in paths
    assert [path for path in paths if not (REPOSITORY / path).is_file()] == []


def test_the_pages_and_anchors_that_the_source_names_exist():
    search = ["git", "grep", "-IohE", r"\bdocs/[a-z/-]+\.md(#[a-z0-9-]+)?", "--", ":!*.md"]
    named = subprocess.run(search, cwd=REPOSITORY, capture_output=True, text=True, check=True).stdout.split()
    assert len(set(named)) > 1, "the search finds nothing but this file's own path"
    links = [link.partition("#") for link in named]
    assert broken_among((REPOSITORY / path, anchor) for path, _, anchor in links) == []


def test_the_readme_links_to_every_page():
    linked = {target for target, _ in links_of(README)}
    assert [page.name for page in PAGES if page != README and page.resolve() not in linked] == []


def test_the_manual_names_only_metrics_that_exist():
    def metrics_in(page):
        return set(re.findall(r"`(viewahead_\w+)", page.read_text()))

    declared = metrics_in(REPOSITORY / "docs/reference/metrics.md")
    assert {name for page in PAGES for name in metrics_in(page)} == declared
