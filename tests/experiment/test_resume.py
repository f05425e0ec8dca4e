import errno
import os
import signal
import sys
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from aps_cli.compute import fingerprint
from aps_cli.compute.workers import open_workers
from aps_cli.experiment.trials import Task
from tests import scenes
from tests.conftest import SMALL, aps, tables
from tests.processes import RUN, started, wait_for, waiting_processes, write_gated_study

FOLDER = Path("results/s")


@pytest.fixture
def computed(monkeypatch):
    """The trials of each task that runs."""
    Path("s.yaml").write_text(SMALL)
    seen, run = [], Task.__call__
    monkeypatch.setattr(Task, "__call__", lambda task: seen.append(task.trials) or run(task))
    return seen


@pytest.mark.parametrize(
    ("victim", "number", "status"),
    [
        ("group", signal.SIGINT, 130),
        pytest.param("run", signal.SIGKILL, -9, marks=pytest.mark.long),
        pytest.param("worker", signal.SIGKILL, 1, marks=pytest.mark.long),
    ],
)
def test_a_killed_run_resumes_to_the_same_bytes(victim, number, status):
    write_gated_study()
    aps(RUN, "--out unbroken")
    aps(RUN, "--set trials=2 --set seed=1")
    earlier = tables(FOLDER)
    stored = len(list(FOLDER.glob("checkpoints/*.npz")))
    Path("hold").touch()
    with started("aps_cli", f"{RUN} --jobs 2") as run:
        worker = wait_for(waiting_processes)[0]
        wait_for(lambda: len(list(FOLDER.glob("checkpoints/*.npz"))) > stored)
        assert "Another run is writing" in aps(RUN, status=2)
        os.kill({"run": run.pid, "group": -run.pid, "worker": worker}[victim], number)
        output, _ = run.communicate(timeout=60)  # the pipe closes once no worker is left
    assert run.returncode == status
    assert "Traceback" not in output
    assert tables(FOLDER) == earlier
    Path("hold").unlink()
    assert "reused stored trials" in aps(RUN)
    assert tables(FOLDER) == tables(Path("unbroken/s"))


def test_an_interrupt_just_after_a_task_was_sent_leaves_no_traceback(monkeypatch, request):
    failures = []
    monkeypatch.setattr(threading, "excepthook", failures.append)
    request.addfinalizer(partial(sys.setswitchinterval, sys.getswitchinterval()))
    sys.setswitchinterval(1)  # the pool's own thread gets no turn in between
    with pytest.raises(KeyboardInterrupt), open_workers(2, None, print) as workers:
        workers.executor.submit(time.sleep, 60)
        time.sleep(0.05)
        for _ in range(3):
            workers.executor.submit(time.sleep, 60)
        raise KeyboardInterrupt
    assert not failures


@pytest.mark.parametrize("writes", [2, 5], ids=["in checkpoints", "in results"])
def test_a_full_disk_loses_nothing(computed, monkeypatch, writes):
    aps("run s.yaml --out unbroken")
    aps("run s.yaml --set seed=1")
    earlier, room = tables(FOLDER), iter(range(writes))

    def sync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        assert "No space left" in aps("run s.yaml", status=2)
    assert tables(FOLDER) == earlier
    assert not list(FOLDER.rglob("*partial"))
    assert "reused" in aps("run s.yaml")
    assert tables(FOLDER) == tables(Path("unbroken/s"))


def test_only_what_is_new_is_computed(computed):
    run = "run s.yaml --set methods.N.solver=nnls"
    aps("run s.yaml")
    computed.clear()
    assert "EAPM 12 of 12" in aps(run)
    assert computed == [range(10), range(10, 12)]
    computed.clear()
    aps(run, "--set trials=15")
    assert computed == [range(12, 15)]
    extended = tables(FOLDER)
    assert "reused" not in aps(run, "--set trials=15 --fresh")
    assert tables(FOLDER) == extended


def test_points_of_a_sweep_share_what_the_key_does_not_touch(computed):
    aps("run s.yaml --set sweep.methods.NNLS-1.mu=[10,100,1000]")
    assert len(computed) == 3 + 3


@pytest.mark.parametrize(
    "change",
    [
        *("seed=1", "iterations=6", "array.spacing=0.4", "array.normalize=true", "grid.points=41"),
        *("measurement.snapshots=exact", "measurement.noise_variance=1", "spectra.paths=2"),
        *("prior.samples=51", "prior.relative_alpha=1", "prior.spectra.shape=uniform"),
        *("methods.Haugazeau.gamma=6", "conversion={from_ghz: 1, to_ghz: 2}"),
    ],
)
def test_a_changed_setting_is_never_served_stale_work(computed, change):
    only = [f"--set methods.{label}=null" for label in ("EAPM", "NNLS-1", "NNLS-2")]
    aps("run s.yaml", *only)
    aps("run s.yaml", *only, ["--set", change])
    assert len(computed) == 2


def test_another_downlink_frequency_is_recomputed(computed):
    run = "run s.yaml --set conversion.from_ghz=1 --set"
    aps(run, "conversion.to_ghz=1.1")
    computed.clear()
    aps(run, "conversion.to_ghz=1.1")
    assert not computed
    aps(run, "conversion.to_ghz=1.2")
    assert len(computed) == 4


def test_changed_data_or_code_is_recomputed(computed, monkeypatch):
    run = "run s.yaml --set grid.points=180 --set spectra.file=test.npy"
    np.save("test.npy", scenes.spectrum())
    aps(run)
    assert "reused" in aps(run)
    np.save("test.npy", scenes.spectrum(spread=5))
    assert "reused" not in aps(run)
    monkeypatch.setattr(fingerprint, "code_digest", lambda: "edited")
    assert "reused" not in aps(run)


def test_damaged_checkpoints_are_recomputed(computed):
    aps("run s.yaml")
    whole = tables(FOLDER)
    cut, flipped, swapped, intact = sorted(FOLDER.glob("checkpoints/*.npz"))
    cut.write_bytes(cut.read_bytes()[:500])
    content = bytearray(flipped.read_bytes())
    content[300] ^= 1
    flipped.write_bytes(content)
    swapped.write_bytes(intact.read_bytes())
    assert "3 damaged" in aps("run s.yaml")
    assert tables(FOLDER) == whole
