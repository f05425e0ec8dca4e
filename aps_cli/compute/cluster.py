"""A user's Dask cluster."""

import logging
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from aps_cli.errors import InputError

_CONNECT_SECONDS = 5


@contextmanager
def connected(address: str, say: Callable[[str], None]) -> Iterator[Any]:
    """Connect to a Dask scheduler, and yield its client."""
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
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # Dask raises many kinds for one bad address
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints, as in tcp://HOST:8786."
        ) from None
    with client:
        if not client.nthreads():
            say(f"Waiting for a worker. Start one with `dask worker {address}`.")
        if differences := version_differences(client):
            say(f"Warning: {differences}")
        yield client


def version_differences(client: Any) -> str:
    """Return a warning if the cluster's versions differ from ours, and otherwise an empty text."""
    try:
        found = client.get_versions()
    except Exception:
        return ""
    own, differences = _versions(found["client"]), set()
    for role, each in [
        ("the scheduler", found["scheduler"]),
        *(("a worker", w) for w in found["workers"].values()),
    ]:
        differences |= {
            f"{role} has {name} {theirs}, not {own[name]}"
            for name, theirs in _versions(each).items()
            if theirs != own[name]
        }
    if not differences:
        return ""
    listed = "; ".join(sorted(differences))
    return f"The cluster's versions differ from those here: {listed}. Install the same on all."


def _versions(report: dict[str, Any]) -> dict[str, str]:
    packages = report["packages"]
    python = ".".join(packages["python"].split(".")[:2])
    return {"Python": python} | {name: packages.get(name) for name in ("dask", "distributed")}
