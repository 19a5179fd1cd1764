"""Jobs for the executor, light to import."""

import os
import time

from downramp.models.errors import InputError


def meet(job):
    """Wait until a second process has taken a job too. With `spared`, any but that one dies."""
    folder, number, spared = job
    (folder / str(os.getpid())).touch()
    if spared not in (None, os.getpid()):
        os._exit(1)
    deadline = time.monotonic() + 120
    while len(list(folder.iterdir())) < 2 and time.monotonic() < deadline:
        time.sleep(0.02)
    print("a solver's chatter")
    return number, os.getpid()


def refuse(number):
    if number == 2:
        raise InputError("job 2 is bad")
    return number
