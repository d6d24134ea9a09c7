"""Runs the named benchmarks, or all: each module in this folder that has a `run()`."""

import argparse
import importlib
import inspect
import os
from pathlib import Path

_FLAGS = {"recordings": "recording", "kinds": "kind"}


def _seeds(text: str) -> range:
    first, _, end = text.partition(":")
    if not (first.isdecimal() and end.isdecimal() and int(first) < int(end)):
        raise argparse.ArgumentTypeError(f"'{text}' is not two rising whole numbers, such as 0:40")
    return range(int(first), int(end))


def main() -> None:
    """Run the benchmarks named on the command line."""
    for variable in ("OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):  # before NumPy and Clarabel load
        os.environ.setdefault(variable, "1")
    # Found by their text, so that a benchmark's peers need installing only if it is run.
    files = sorted(Path(__file__).parent.glob("[!_]*.py"))
    known = [file.stem for file in files if "\ndef run(" in file.read_text(encoding="utf-8")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(known)}")
    filters = {"nargs": "+", "action": "extend", "default": [], "metavar": "TEXT"}
    parser.add_argument(
        "--recording", dest="recordings", help="only recordings with this in the name", **filters
    )
    parser.add_argument("--kind", dest="kinds", help="only such faults, cuts, estimators or cases", **filters)
    parser.add_argument("--seeds", type=_seeds, metavar="FIRST:END", help="of the simulations, as in 160:320")
    parser.add_argument("--jobs", type=int, help="how many processes may run at once")
    parser.add_argument("--tiny", action="store_true", help="at a size that only shows that it runs")
    options = vars(parser.parse_args())
    names = options.pop("names") or known
    for name in set(names) - set(known):
        parser.error(f"no benchmark is named '{name}'; choose from: {', '.join(known)}")
    runs = {name: importlib.import_module(f"benchmarks.{name}").run for name in names}
    options = {key: value for key, value in options.items() if value}
    for name, run in runs.items():
        for key in options.keys() - inspect.signature(run).parameters.keys():
            parser.error(f"the benchmark '{name}' takes no --{_FLAGS.get(key, key)}")
    for name, run in runs.items():
        print(f"\n## {name}\n", flush=True)
        run(**options)


if __name__ == "__main__":
    main()
