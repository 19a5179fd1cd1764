"""What machines cost in time: CPU seconds a cycle in closed loop, against the reference site."""

import time
from pathlib import Path

import numpy as np

from downramp.daemon.site.site import load_site
from downramp.daemon.studies.history import History
from downramp.daemon.studies.replay import Replay
from downramp.models.series import HOUR_S, Series

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
SITES = ("durance/durance.toml", "retention-basin/site.toml", "units/site.toml")
START_S = 1_714_953_600.0  # 2024-05-06
CYCLES = 6


def cycle_times_s(path: Path) -> list[float]:
    site, hours = load_site(path), np.arange(240.0)
    prices = Series(START_S + HOUR_S * hours, 80 - 60 * np.sin(2 * np.pi * hours / 24))
    history = History(prices, {"pool": Series(np.array([START_S]), np.array([80.0]))})
    run, times_s = Replay(site, history, START_S, site.control.horizon), []
    for _ in range(1 + CYCLES):
        before_s = time.process_time()
        run.step()
        times_s.append(time.process_time() - before_s)
    return times_s


def main() -> None:
    reference_s = None
    for name in SITES:
        first_s, *later_s = cycle_times_s(EXAMPLES / name)
        median_s = float(np.median(later_s))
        reference_s = reference_s or median_s
        ratio = median_s / reference_s
        print(f"{name}: first {first_s:.2f} s, then {median_s:.3f} s ({ratio:.1f}×)", flush=True)


if __name__ == "__main__":
    main()
