"""Importing sldg leaves the signals as they were."""

import shlex
import subprocess

import pytest
from helpers import command, environment, run

DISPOSITIONS = """
import ctypes, faulthandler, os, signal

def handlers():
    found = {}
    for number in set(signal.Signals) - {signal.SIGCHLD}:
        action = (ctypes.c_size_t * 64)()
        ctypes.CDLL(None).sigaction(number, None, action)
        found[number] = action[0]
    return found

caught = []
signal.signal(signal.SIGTERM, lambda *_: caught.append("Python's"))
ctypes.CDLL(None).signal(signal.SIGQUIT, ctypes.c_void_p(1))  # SIG_IGN, unknown to Python
faulthandler.enable()
before = handlers()

from helpers import *
assert handlers() == before
for engine in ENGINES:
    euler(sldg.examples.Heat1D(), engine=engine).solve()
assert handlers() == before
signal.raise_signal(signal.SIGQUIT)
signal.raise_signal(signal.SIGTERM)
print(*caught)
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_handlers_outlast_the_import_and_a_solve(ranks):
    assert run("-c", DISPOSITIONS, ranks=ranks).stdout.count("Python's") == ranks


def shell(line):
    return subprocess.run(
        line,
        shell=True,
        capture_output=True,
        text=True,
        timeout=200,
        env=environment(),
        stdin=subprocess.DEVNULL,
    )


def python(*arguments):
    return shlex.join(command(*arguments))


def test_a_job_under_nohup_outlives_its_terminal():
    code = "import sldg, signal; signal.raise_signal(signal.SIGHUP); print('alive')"
    done = shell(f"nohup {python('-c', code)}")
    assert (done.returncode, done.stdout, done.stderr) == (0, "alive\n", "")


def test_a_closed_pipe_is_pythons_usual_error():
    code = "import sldg\nfor i in range(10**6): print(i)"
    done = shell(f"{python('-c', code)} | head -1")
    assert done.stdout == "0\n" and "BrokenPipeError" in done.stderr and "PETSC" not in done.stderr


def test_the_command_ends_quietly_on_a_closed_pipe():
    assert shell(f"{python('-m', 'sldg', 'info')} | true").stderr == ""


POOL = """
import multiprocessing, sys, time
from helpers import *

def work(seed):
    return euler(sldg.examples.Heat1D()).solve(seed)([1.0])[0]

if __name__ == "__main__":
    expected = work(3)
    with multiprocessing.get_context(sys.argv[1]).Pool(1) as pool:
        print(pool.apply(work, [3]) == expected)
        pool.apply_async(time.sleep, [100])
        time.sleep(0.2)  # leaving the block sends SIGTERM to a worker that is still there
"""


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_leaving_a_pool_prints_nothing(method, tmp_path):
    (tmp_path / "script.py").write_text(POOL)
    done = run("-W", "ignore::DeprecationWarning", tmp_path / "script.py", method)
    assert (done.stdout, done.stderr) == ("True\n", "")
