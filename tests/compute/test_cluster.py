import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import aps_cli
from aps_cli.compute import cluster, workers
from tests import scenes
from tests.conftest import SMALL, aps, tables
from tests.processes import (
    LAB_RUN,
    RUN,
    started,
    wait_for,
    waiting_processes,
    write_gated_study,
    write_lab,
)

pytestmark = pytest.mark.xdist_group("dask")  # which is slow to import

LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
UNSEEN = {"stdout": subprocess.DEVNULL, "cwd": "elsewhere"}  # where no plug-in can be opened


def started_scheduler(stack):
    """Return its address."""
    Path("elsewhere").mkdir()
    scheduler = f"scheduler {LOOPBACK} --port 0 --scheduler-file address.json"
    stack.enter_context(started("dask", scheduler, **UNSEEN))
    file = Path("elsewhere/address.json")
    wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    return json.loads(file.read_text())["address"]


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_bytes():
    pytest.importorskip("distributed")
    write_gated_study()
    aps(RUN, "--out local")
    Path("hold").touch()
    with ExitStack() as stack:
        address = started_scheduler(stack)
        worker = f"worker {address} {LOOPBACK} --nthreads 1 --no-nanny"
        started_workers = [stack.enter_context(started("dask", worker, **UNSEEN)) for _ in range(2)]
        run = stack.enter_context(started("aps_cli", f"{RUN} --scheduler {address}"))
        busy = wait_for(waiting_processes)[0]
        assert busy in [each.pid for each in started_workers]
        os.kill(busy, signal.SIGKILL)
        Path("hold").unlink()
        output, _ = run.communicate(timeout=120)
    assert run.returncode == 0, output
    assert tables(Path("results/s")) == tables(Path("local/s"))


@pytest.mark.long
def test_a_plugin_with_a_module_beside_it_runs_through_the_installed_command():
    pytest.importorskip("distributed")
    write_lab()
    command = [Path(sys.executable).with_name("aps"), *LAB_RUN.split()]
    with ExitStack() as stack:
        address = started_scheduler(stack)
        stack.enter_context(started("dask", f"worker {address} {LOOPBACK} --no-nanny", **UNSEEN))
        for out, option in enumerate(["--jobs=1", "--jobs=2", f"--scheduler={address}"]):
            subprocess.run([*command, option, f"--out={out}"], check=True, timeout=120)
    assert tables(Path("0/s")) == tables(Path("1/s")) == tables(Path("2/s"))


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert "Cannot reach a Dask scheduler" in aps("run fig1 --scheduler", address, status=2)
    assert "tcp://HOST:PORT" in aps("run fig1 --scheduler 8786", status=2)
    assert not Path("results").exists()


def test_without_dask_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install" in aps("run fig1 --scheduler tcp://127.0.0.1:1", status=2)


@pytest.fixture(scope="module")
def address():
    """Of a cluster whose one worker is a thread here, so it keeps all that it has imported."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as local:
        yield local.scheduler_address


def test_a_worker_runs_the_module_that_a_plugin_imports_now(address):
    Path("s.yaml").write_text(SMALL + "methods: {mine: {solver: mine}}")
    Path("p.py").write_text(
        "import aps_cli\n@aps_cli.solver('mine')\ndef f(p):\n"
        "    from lab.gains import GAIN\n    return GAIN * p.A[0]"
    )
    Path("lab").mkdir()
    Path("lab/__init__.py").touch()
    errors = []
    for gain in (0, 100):
        Path("lab/gains.py").write_text(f"GAIN = {gain}")
        aps("run s.yaml --plugin p.py --scheduler", address)
        errors.append(aps_cli.load("results/s").mse["mse"][0])
    assert errors[0] == 1 < errors[1]


def test_a_stack_on_a_cluster_gives_the_same_bytes(address):
    stack = [scenes.measured(positions=scenes.line(4), seed=seed) for seed in range(52)]
    here, there = (aps_cli.estimate(stack, method="eapm", scheduler=at) for at in (None, address))
    np.testing.assert_array_equal(here.power, there.power)


@pytest.mark.parametrize("name", ["NumPy", "SciPy", "aps"])
def test_a_worker_with_another_version_is_refused(name):
    with pytest.raises(aps_cli.InputError, match=f"A worker has {name} .* this command 0.1"):
        workers._run_on_worker(workers.environment() | {name: "0.1"}, b"")


def test_a_mismatch_of_dask_is_named_as_the_cause(address, monkeypatch):
    from distributed import Client

    report = {"packages": {"python": "3.11.0", "dask": "2", "distributed": "2"}}
    older = {"packages": report["packages"] | {"dask": "1"}}
    found = {"client": report, "scheduler": older, "workers": {"w": report}}
    monkeypatch.setattr(Client, "get_versions", lambda _: found)
    said = []
    with (
        workers.open_workers(None, address, said.append) as opened,
        pytest.raises(aps_cli.InputError, match="the scheduler has dask 1, not 2"),
    ):
        list(opened.run([(0, lambda: 1 / 0)]))
    assert "versions differ" in said[0]
