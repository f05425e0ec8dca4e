import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.conftest import aps, tables
from tests.processes import RUN, started, wait_for, waiting_processes, write_gated_study

LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


def test_a_cluster_that_loses_a_worker_gives_the_same_bytes():
    pytest.importorskip("distributed")
    write_gated_study()
    aps(RUN, "--out local")
    Path("hold").touch()
    Path("elsewhere").mkdir()
    unseen = {"stdout": subprocess.DEVNULL, "cwd": "elsewhere"}  # they cannot open gated.py
    with ExitStack() as stack:
        scheduler = f"scheduler {LOOPBACK} --port 0 --scheduler-file address.json"
        stack.enter_context(started("dask", scheduler, **unseen))
        file = Path("elsewhere/address.json")
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        worker = f"worker {address} {LOOPBACK} --nthreads 1 --no-nanny"
        workers = [stack.enter_context(started("dask", worker, **unseen)) for _ in range(2)]
        run = stack.enter_context(started("aps_cli", f"{RUN} --scheduler {address}"))
        busy = wait_for(waiting_processes)[0]
        assert busy in [each.pid for each in workers]
        os.kill(busy, signal.SIGKILL)
        Path("hold").unlink()
        output, _ = run.communicate(timeout=120)
    assert run.returncode == 0, output
    assert tables(Path("results/s")) == tables(Path("local/s"))


def test_an_unreachable_scheduler_is_a_clear_error():
    pytest.importorskip("distributed")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert "Cannot reach a Dask scheduler" in aps("run fig1 --scheduler", address, status=2)
    assert "tcp://HOST:PORT" in aps("run fig1 --scheduler 8786", status=2)
    assert not Path("results").exists()


def test_without_dask_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install" in aps("run fig1 --scheduler tcp://127.0.0.1:1", status=2)
