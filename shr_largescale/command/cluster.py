"""The Dask cluster that the command shares its parts out to. The user starts and stops it."""

from __future__ import annotations

import contextlib
import importlib
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

from .. import __version__
from ..exceptions import InputWarning, warn
from ..extras import require
from ..imaging.parts.executors import as_executor

_EXAMPLE = "Give the address that `dask scheduler` prints, such as tcp://head:8786."


@contextlib.contextmanager
def cluster_at(address: str) -> Iterator[Executor | None]:
    """Yield an executor on the cluster. Leaving the block withdraws any unfinished parts."""
    with _connected(address) as client, warnings.catch_warnings():
        _check_workers(client, address)
        # A task holds its sinogram on purpose, so that the workers need no shared disk.
        warnings.filterwarnings("ignore", "Sending large graph", UserWarning)
        yield as_executor(client)


def _connected(address: str) -> Any:
    """Dask's own configuration says how long to try, and holds any certificates."""
    distributed = require("distributed", "dask", "--scheduler")
    if not address.strip():  # Dask would start a cluster on this machine.
        raise ValueError(f"--scheduler is empty. {_EXAMPLE}")
    try:
        return distributed.Client(address, set_as_default=False)
    except ValueError as error:
        raise ValueError(f"--scheduler {address} is no address ({error}). {_EXAMPLE}") from error
    except OSError as error:
        raise ConnectionError(f"No Dask scheduler answers at {address}. {_EXAMPLE}") from error


def _check_workers(client: Any, address: str) -> None:
    """Refuse workers that would fail on every part, or would solve it in another way."""

    def release() -> str | None:  # A nested function is sent whole, so it needs no library there.
        try:
            return importlib.import_module("shr_largescale").__version__
        except ImportError:
            return None

    releases = client.run(release)
    if not releases:
        warn(f"The cluster at {address} has no workers yet. The run waits for one.", InputWarning)
    for worker, version in releases.items():
        if version != __version__:
            found = f"has release {version} of" if version else "cannot import"
            raise RuntimeError(
                f"The worker at {worker} {found} shr_largescale. Install release {__version__}, "
                "with the extra imaging, on the scheduler and on every worker."
            )
