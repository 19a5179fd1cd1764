"""CPU time and memory of `downramp report` on two years of journal.

    python -m benchmarks.report [MINUTES_BETWEEN_TICKS]

The plant falls through its whole range each day at the limit, and its meter errs by 0.2%.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from downramp.adapters.journal.records import Event, Tick
from downramp.adapters.journal.store import Journal
from downramp.adapters.output import series_csv
from downramp.daemon.site.site import load_site
from downramp.models.readings import Reading
from downramp.models.series import DAY_S, HOUR_S, Series

SITE = Path(__file__).resolve().parents[1] / "examples/durance/durance.toml"
START_S = 1704067200.0


def write(folder: Path, tick_s: float) -> None:
    site = load_site(SITE)
    flows, metres = np.loadtxt(
        SITE.with_name("durance-shoreline.csv"), delimiter=",", skiprows=1
    ).T[:2]
    times_s = START_S + np.arange(0, 730 * DAY_S, tick_s)
    release = np.interp(metres[-1] - times_s % DAY_S / HOUR_S, metres, flows)
    measured = release * np.random.default_rng(1).uniform(0.998, 1.002, len(release))
    payload = {"exception": None, "reason": "x" * 500}  # as long as a real one
    with Journal(folder) as journal, journal.transaction():
        journal.add_site(site.digest, site.files)
        journal.add_event(Event(START_S, "start", "benchmark", {"site": site.digest}))
        for t, old, new, seen in zip(times_s[1:], release, release[1:], measured, strict=False):
            journal.add_readings([Reading("main_release", t, seen), Reading("pool_level", t, 200)])
            journal.add_tick(Tick("main", t, t, old, new, True, payload))
    (folder / "flow.csv").write_text(series_csv(Series(times_s, measured)))


def measure(label: str, *arguments: object) -> None:
    command = [sys.executable, "-m", "downramp.daemon", *map(str, arguments)]
    _, status, used = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    print(
        f"{label:22} {used.ru_utime + used.ru_stime:5.1f} s CPU, {used.ru_maxrss / 1e3:4.0f} MB, "
        f"exit status {os.waitstatus_to_exitcode(status)}"
    )


def main() -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        write(folder, 60 * float(sys.argv[1] if len(sys.argv) > 1 else 15))
        print(f"journal: {(folder / 'journal.sqlite').stat().st_size / 1e6:.0f} MB")
        report = ("report", SITE, "--out", folder / "report.html")
        measure("report from the journal", *report, "--state-dir", folder)
        print(f"page: {(folder / 'report.html').stat().st_size / 1e6:.1f} MB")
        measure("report from a file", *report, "--flow", folder / "flow.csv")
        measure("backup", "backup", SITE, "--state-dir", folder, "--out", folder / "copy.sqlite")


if __name__ == "__main__":
    main()
