"""Where tasks run: in this process, in local processes, or on a Dask cluster."""

import logging
import os
import pickle
import re
import signal
import sys
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from multiprocessing import Pipe, resource_tracker
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from aps_cli.compute.fingerprint import code_digest
from aps_cli.errors import InputError, SolverError

_Key = TypeVar("_Key", bound=Hashable)
_Result = TypeVar("_Result")

_CONNECT_SECONDS = 5
_GO_ON = "Finished trials are kept: run the same command to go on."


@dataclass(frozen=True)
class Workers:
    executor: futures.Executor | None = None
    count: Callable[[], int] = lambda: 1
    losses: tuple[type[BaseException], ...] = ()

    def run(
        self, tasks: Iterable[tuple[_Key, Callable[[], _Result]]]
    ) -> Iterator[tuple[_Key, _Result]]:
        """Results as they finish. Tasks are made only a little ahead, to bound the memory."""
        if self.executor is None:
            yield from ((key, task()) for key, task in tasks)
            return
        running: dict[futures.Future[_Result], _Key] = {}

        def finish_down_to(remaining: int) -> Iterator[tuple[_Key, _Result]]:
            while len(running) > remaining:
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()

        try:
            for key, task in tasks:
                with _interrupts_deferred():
                    running[self.executor.submit(_run_on_worker, task, code_digest())] = key
                yield from finish_down_to(3 * self.count())
            yield from finish_down_to(0)
        except self.losses as error:
            raise SolverError(
                f"A worker died, perhaps for lack of memory, or the cluster was lost "
                f"({type(error).__name__}). {_GO_ON}"
            ) from None


def packed(value: object) -> bytes | None:
    """As a worker receives it, functions of a notebook included. None if it cannot be sent."""
    try:
        return bytes(cloudpickle.dumps(value))
    except (TypeError, pickle.PicklingError):
        return None


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Processes that start meanwhile inherit this, so Ctrl-C cannot hit them as they import."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it later would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _run_on_worker(task: Callable[[], _Result], digest: str) -> _Result:
    if digest != code_digest():
        raise InputError("A worker runs other code than this command. Install one aps on both.")
    _use_one_thread()
    return task()


@cache
def _use_one_thread() -> None:
    threadpool_limits(1)  # BLAS rounds differently with more, and processes scale better


@contextmanager
def open_workers(
    jobs: int | None, scheduler: str | None, say: Callable[[str], None]
) -> Iterator[Workers]:
    with threadpool_limits(1), _cluster(scheduler, say) if scheduler else _local(jobs) as workers:
        yield workers


@contextmanager
def _local(jobs: int | None) -> Iterator[Workers]:
    if jobs == 1:
        yield Workers()
        return
    from joblib.externals import loky

    count = jobs or loky.cpu_count()
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    watched, lifeline = Pipe(duplex=False)
    executor = loky.ProcessPoolExecutor(
        count, initializer=_exit_with, initargs=(watched,), env=one_thread
    )
    with executor, watched, lifeline:
        yield Workers(executor, lambda: count, (futures.BrokenExecutor,))
        executor.shutdown()


def _exit_with(lifeline: Connection) -> None:
    """A worker ends when its parent closes the pipe, whether by an error, Ctrl-C or `kill -9`."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str, say: Callable[[str], None]) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it with `pip install 'dask[distributed]'`, "
            "or `pip install '.[cluster]'` in a checkout."
        ) from None
    if not re.fullmatch(r"((tcp|tls)://)?([\w.-]+|\[[\w:]+\]):\d{1,5}", address):
        raise InputError(f"--scheduler: '{address}' is no address. Give it as tcp://HOST:PORT.")
    for name in ("distributed", "distributed.client"):  # they log tracebacks of what we report
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client: Any = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # Dask raises many kinds for one bad address
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints, as in tcp://HOST:8786."
        ) from None
    with client:
        if not client.nthreads():
            say(f"Waiting for a worker. Start one with `dask worker {address}`.")
        yield Workers(
            client.get_executor(pure=False),
            lambda: max(1, sum(client.nthreads().values())),
            (distributed.KilledWorker, futures.CancelledError, OSError),
        )
