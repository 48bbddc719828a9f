"""The cases of `speedup` on this tree and on release 0.2.0, in turn. It needs the git history."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import against, heading, report
from benchmarks.speedup import CASES

RELEASE, ROOT = "6a21e03", Path(__file__).parent.parent

# It runs in each tree, and times one case for each line that it reads.
WORKER = """
import functools, os, sys, sldg
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # cores differ in their neighbours' load
from benchmarks.common import scheme, seconds, unknown_steps
from benchmarks.speedup import CASES

@functools.cache
def integrator(case, engine):
    return scheme(*CASES[case][1:5], engine=engine)

for line in sys.stdin:
    case, engine, samples = line.split()
    run = integrator(int(case), engine)
    (time,) = seconds(lambda: sldg.run_ensemble(run, int(samples)), repeats=1)
    print(1e9 * time / unknown_steps(run) / int(samples), flush=True)
"""


def main() -> None:
    """Print the table."""
    heading("Beside release 0.2.0", "Case", "Engine", "Release, ns", "Now, ns", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = [
            subprocess.Popen([sys.executable, "-c", WORKER], cwd=tree, **pipes)
            for tree in (folder, ROOT)
        ]
        for number, case in enumerate(CASES):
            for engine, (samples, _) in case.engines.items():
                costs: list[float] = []
                for worker in workers * 9:
                    print(number, engine, samples, file=worker.stdin, flush=True)
                    costs.append(float(worker.stdout.readline()))
                before, now = min(costs[0::2]), min(costs[1::2])
                report(
                    case.name,
                    engine,
                    f"{before:,.2f}",
                    f"{now:,.2f}",
                    against(now / before, 1.1, at_most=True),
                )
        for worker in workers:
            worker.communicate()
