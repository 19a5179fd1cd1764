"""A real Dask scheduler with two workers, on loopback."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.support.services import free_port

ROOT = Path(__file__).resolve().parents[2]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
CALM = {  # Dask's own monitors would cost more than the jobs
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "60s",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "60s",
}


@contextmanager
def dask_cluster(folder):
    """Yields the scheduler's address and the workers' process ids, once both have joined."""
    from distributed import Client

    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    worker = ["worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", str(folder)]
    with (folder / "log").open("ab") as log:
        processes = [
            subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{role}", *options, *LOOPBACK],
                cwd=folder,
                env=os.environ | CALM | {"PYTHONPATH": str(ROOT)},
                stdout=log,
                stderr=log,
            )
            for role, *options in (["scheduler", "--port", str(port)], worker, worker)
        ]
    try:
        with Client(address, timeout=180, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=180)
        yield address, {process.pid for process in processes[1:]}
    finally:
        for process in processes:
            process.kill()
            process.wait()
