from pathlib import Path

from edge_app.reference_pages import pages


def test_the_generated_pages_are_up_to_date():
    docs = Path(__file__).parents[2] / "docs/reference"
    assert {name: (docs / name).read_text() for name in pages()} == pages(), "run `make docs`"
