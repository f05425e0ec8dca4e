"""Real processes for the tests of interruption, and a solver that waits while they are killed."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from tests.conftest import SMALL

# Each process solves 25 trials, then waits for as long as the file `hold` exists.
GATED = """\
import os, pathlib, time
import numpy as np
import aps_cli

calls = []

@aps_cli.solver("gated")
def gated(problem):
    calls.append(1)
    folder = pathlib.Path({folder!r})
    while len(calls) > 25 and (folder / "hold").exists():
        (folder / f"waiting-{{os.getpid()}}").touch()
        time.sleep(0.05)
    return np.linalg.pinv(problem.A) @ problem.r
"""
RUN = "run s.yaml --plugin gated.py --set trials=120 --quiet"


def write_gated_study():
    Path("gated.py").write_text(GATED.format(folder=str(Path.cwd())))
    Path("s.yaml").write_text(SMALL + "methods: {H: {solver: haugazeau}, G: {solver: gated}}")


def waiting_processes():
    return [int(path.name.split("-")[1]) for path in Path().glob("waiting-*")]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value


@contextmanager
def started(module, arguments, **options):
    process = subprocess.Popen(
        [sys.executable, "-m", module, *arguments.split()],
        text=True,
        start_new_session=True,
        # Tests that run in a shell's background inherit an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **({"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} | options),
    )
    with process:
        try:
            yield process
        finally:
            process.kill()


# A class whose set-up makes an object of a class from the module beside it.
LAB_PLUGIN = """\
import tools
import aps_cli

@aps_cli.solver("mine")
class Mine:
    def __init__(self, setup):
        with open("set-ups", "a") as file:
            file.write("x")
        self.inverse = tools.Inverse(setup.A)

    def __call__(self, problem):
        return self.inverse.matrix @ problem.r
"""
LAB_TOOLS = """\
import threading
import numpy as np

LOCK = threading.Lock()

class Inverse:
    def __init__(self, A):
        self.matrix = 1 * np.linalg.pinv(A)
"""
LAB_RUN = "run s.yaml --plugin lab/mine.py --quiet"


def write_lab():
    Path("lab").mkdir()
    Path("lab/mine.py").write_text(LAB_PLUGIN)
    Path("lab/tools.py").write_text(LAB_TOOLS)
    Path("s.yaml").write_text(SMALL + "methods: {theirs: {solver: min-norm}, mine: {solver: mine}}")
