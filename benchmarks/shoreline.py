"""Time and memory of `downramp shoreline` on one flow pair, as the mesh grows.

Run as `python -m benchmarks.shoreline`. Each size runs in a process of its own, so the figures
include starting Python and reading the file. Over half of the cells fall dry.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from examples.tutorial.channel import Channel

PROFILE = [(-50, 2.5), (-20, 1.0), (0, 0), (10, 0.6), (50, 2.6)]
STAGES_M = (0.6, 2.0)


def measure(triangles: int, folder: Path) -> tuple[float, float, float]:
    """CPU seconds, peak megabytes, and the error against the closed form."""
    channel = Channel(
        PROFILE, length_m=triangles / 200, along_m=1, across_m=1, slope=0.002, rotation_deg=30
    )
    mesh, curve = channel.write(folder / "reach.slf", STAGES_M), folder / "curve.csv"
    command = ["downramp.daemon", "shoreline", mesh, "--flows", "10,90", "--out", curve]
    with subprocess.Popen([sys.executable, "-m", *command], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("downramp shoreline failed")
    retreat_m = np.loadtxt(curve, delimiter=",", skiprows=1)[1, 1]
    error = retreat_m / channel.retreat_m(*STAGES_M[::-1]) - 1
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, error


def main() -> None:
    print("triangles   CPU s   peak MB   error   time against the row above")
    previous_s = None
    with tempfile.TemporaryDirectory() as folder:
        for triangles in (250_000, 500_000, 1_000_000, 2_000_000):
            cpu_s, peak_mb, error = measure(triangles, Path(folder))
            ratio = f"{cpu_s / previous_s:7.2f}" if previous_s else ""
            print(f"{triangles:9,}{cpu_s:8.1f}{peak_mb:10.0f}{error:8.2%}{ratio}")
            previous_s = cpu_s


if __name__ == "__main__":
    main()
