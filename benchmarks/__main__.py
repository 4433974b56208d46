"""python -m benchmarks NAME [--quick] [--record]"""

import argparse
import json
import os
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

import benchmarks
from benchmarks import RESULTS
from host_system.errors import ViewaheadError

NAMES = [
    each.name.replace("_", "-")
    for each in iter_modules(benchmarks.__path__)
    if not each.ispkg and each.name != "__main__"
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="The last line printed is JSON.")
    parser.add_argument("name", choices=NAMES)
    parser.add_argument("--quick", action="store_true", help="Take under five minutes.")
    parser.add_argument("--record", action="store_true", help="Keep the result, for `make docs` to make tables of.")
    parser.add_argument("--plot", type=Path, metavar="SVG", help="Draw the result, for capacity and trade-off.")
    arguments = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    benchmark = import_module(f"benchmarks.{arguments.name.replace('-', '_')}")
    if arguments.plot and not hasattr(benchmark, "plot"):
        parser.error(f"{arguments.name} has no plot")
    try:
        result = benchmark.run(arguments.quick)
    except ViewaheadError as error:
        sys.exit(f"benchmarks: {error}")
    if arguments.plot:
        arguments.plot.write_text(benchmark.plot(result))
    line = json.dumps({"benchmark": arguments.name, "quick": arguments.quick, **_rounded(result)})
    print(line)
    if arguments.record:
        (RESULTS / f"{arguments.name}.json").write_text(line + "\n")


def _rounded(result: dict[str, object]) -> dict[str, object]:
    rounded: dict[str, object] = json.loads(json.dumps(result), parse_float=lambda text: round(float(text), 4))
    return rounded


main()
