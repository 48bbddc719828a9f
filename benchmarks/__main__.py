"""Run the named benchmarks, by default all, and print Markdown tables. Keep the machine idle."""

import argparse
import importlib

NAMES = (
    "races",
    "speedup",
    "release",
    "nodal",
    "checks",
    "features",
    "terms",
    "steady",
    "coupled",
    "media",
    "meshes",
    "one_path",
    "scaling",
    "large",
    "limits",
    "accuracy",
    "rival",
    "multilevel",
    "beyond_the_paper",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
names = parser.parse_args().names or NAMES
if unknown := set(names) - set(NAMES):
    parser.error(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(NAMES)}")
print("Costs in ns are per unknown of u, step and sample, on one core, without compiling.")
for name in names:
    importlib.import_module(f"benchmarks.{name}").main()
