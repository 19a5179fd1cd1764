"""Independent jobs of a study, on this machine's cores or on a Dask cluster, with one result.

A job is a module's function and a value that holds all of its input, so no worker opens a file.
Each is pickled into a parcel first, so none can see what another has done to a shared object.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from functools import partial
from importlib.metadata import version
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from downramp.adapters.extras import require_extra
from downramp.models.errors import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")
Outcome = tuple[int, Any]  # a job's number, and its result or its exception

PATIENCE_S = 1.0  # a study that ends sooner starts no process
CONNECT_S, WORKERS_S = 10, 60

_ALONE = threading.Lock()


def spread(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    cluster: str | None = None,
    advance: Callable[[], None] = lambda: None,
) -> list[Result]:
    """`function` of each job, in the jobs' order. `advance` is called as each ends."""
    results: dict[int, Result] = {}
    parcels = [pickle.dumps((number, function, job)) for number, job in enumerate(jobs)]
    source = _on_cluster(parcels, cluster) if cluster else _on_cores(parcels, function)
    with closing(source) as outcomes:
        for number, outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
            results[number] = outcome
            advance()
    return [results[number] for number in range(len(jobs))]


def _run(parcel: bytes) -> Outcome:
    """cvxpy is not safe in threads, and the last digits of a sum depend on how many share it."""
    number, function, job = pickle.loads(parcel)
    with _ALONE, threadpool_limits(1):
        try:
            return number, function(job)
        except InputError as error:
            return number, error


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _on_cores(parcels: Sequence[bytes], function: object) -> Generator[Outcome]:
    """This process starts at once, and others join when ready, so none is ever waited for."""
    waiting: SimpleQueue[bytes] = SimpleQueue()
    done: SimpleQueue[Outcome] = SimpleQueue()
    for parcel in parcels:
        waiting.put(parcel)
    assistants = [
        _Assistant(function, waiting, done) for _ in range(min(cores(), len(parcels)) - 1)
    ]
    try:
        for _ in parcels:
            yield _next_outcome(waiting, done)
    finally:
        for assistant in assistants:
            assistant.dismiss()


def _next_outcome(waiting: SimpleQueue[bytes], done: SimpleQueue[Outcome]) -> Outcome:
    while True:
        with suppress(Empty):
            return done.get(timeout=0.1 if waiting.empty() else 0)
        with suppress(Empty):
            return _run(waiting.get_nowait())


class _Assistant(threading.Thread):
    """Feeds jobs to one more process. If that fails, its job goes back to the others."""

    def __init__(
        self, function: object, waiting: SimpleQueue[bytes], done: SimpleQueue[Outcome]
    ) -> None:
        super().__init__(daemon=True)
        self._function, self._waiting, self._done = function, waiting, done
        self._dismissed, self._starting = threading.Event(), threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self.start()

    def dismiss(self) -> None:
        with self._starting:
            self._dismissed.set()
            if self._process:
                self._process.kill()
        self.join()

    def run(self) -> None:
        self._dismissed.wait(PATIENCE_S)
        with suppress(Empty, EOFError, OSError, pickle.UnpicklingError):
            with self._starting:
                if self._dismissed.is_set() or self._waiting.empty():
                    return
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    start_new_session=True,  # Ctrl-C is for this process alone
                )
            with self._process:
                self._ask(self._function)  # it answers once it has imported the module
                while True:
                    self._hand_over(self._waiting.get_nowait())

    def _hand_over(self, parcel: bytes) -> None:
        try:
            self._done.put(self._ask(parcel))
        except BaseException:
            self._waiting.put(parcel)
            raise

    def _ask(self, question: object) -> Any:
        assert self._process and self._process.stdin and self._process.stdout
        pickle.dump(question, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)


def _assist() -> None:
    """The other end of `_Assistant`. It ends with its parent, even in the middle of a job."""
    answers, parent = os.fdopen(os.dup(1), "wb"), os.getppid()
    os.dup2(2, 1)  # what a solver prints is no answer

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    with suppress(EOFError, BrokenPipeError):
        pickle.load(sys.stdin.buffer)
        answer = None
        while True:
            pickle.dump(answer, answers)
            answers.flush()
            answer = _run(pickle.load(sys.stdin.buffer))


def _on_cluster(parcels: Sequence[bytes], address: str) -> Generator[Outcome]:
    require_extra("cluster", "distributed")
    from distributed import Client, KilledWorker, as_completed

    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--cluster {address}: cannot reach a Dask scheduler ({error}); "
            "give the address that it prints as it starts, like tcp://HOST:8786"
        ) from None
    with client:
        try:
            _check_workers(client, address)
            futures = client.map(_run, parcels, pure=False)
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
        except (KilledWorker, CancelledError, OSError) as error:
            raise InputError(
                f"--cluster {address}: the cluster lost a job ({error}); "
                "see its log, and check that each worker has 1 GB of memory"
            ) from None


def _release() -> str:
    return version("downramp")


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=WORKERS_S)
    except TimeoutError:
        raise InputError(
            f"--cluster {address}: no worker joined in {WORKERS_S} s; "
            f"start one with: dask worker {address} --nthreads 1"
        ) from None
    ours = _release()
    for worker, theirs in client.run(partial(version, "downramp"), on_error="return").items():
        if theirs != ours:
            has = f"downramp {theirs}" if isinstance(theirs, str) else "no downramp"
            raise InputError(
                f"--cluster {address}: worker {worker} has {has}; install {ours} there"
            )


if __name__ == "__main__":
    _assist()
