"""python -m benchmarks.tables"""

from benchmarks.tables import PAGES, with_tables

for page in PAGES:
    page.write_text(with_tables(page.read_text()))
