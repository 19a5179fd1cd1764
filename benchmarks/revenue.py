"""Closed-loop revenue on the reference site, as a share of the upper bound.

Give it a file of prices for 2024. The inflow is 80 m³/s, and each period starts at 00:00 UTC.
"""

import argparse
import shutil
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks.bound import upper_bound
from downramp.adapters.times import parse_time
from downramp.daemon.inputs import load_series
from downramp.daemon.site.site import PRICE, Site, load_site
from downramp.daemon.studies.history import History
from downramp.daemon.studies.replay import Replay
from downramp.models.series import DAY_S, HOUR_S, Series

REFERENCE = Path(__file__).resolve().parents[1] / "examples" / "durance" / "durance.toml"
FORTNIGHTS = ("2024-01-08", "2024-05-06", "2024-09-02")
INFLOW_M3S = 80.0


def score(site: Site, prices: Series, day: str, days: float, *, perfect: bool) -> dict[str, float]:
    """The bound is for the storage with which the replay ends."""
    start_s, step_s = parse_time(f"{day}T00:00:00Z"), site.system.step_s
    history = History(prices, {"pool": Series(np.array([start_s]), np.array([INFLOW_M3S]))})
    run = Replay(site, history, start_s, site.control.horizon if perfect else None)
    began_s = time.process_time()
    for _ in range(round(days * DAY_S / step_s)):
        run.step()
    cpu_s, result = time.process_time() - began_s, run.result()
    assert result.price is not None and result.revenue is not None
    inflow, final_m3 = np.full(result.steps, INFLOW_M3S), result.volume_m3["pool"][-1]
    flat = result.price.sum() * site.system.plants["main"].power_mw(INFLOW_M3S) * step_s / HOUR_S
    return {
        "of_bound": result.revenue / upper_bound(site, result.price, inflow, final_m3),
        "of_flat": float(result.revenue / flat),
        "breaches": len(result.concessions),
        "cpu_s": cpu_s,
    }


def other_fortnights() -> list[str]:
    """Those of 2024, counted from 8 January, that share no day with `FORTNIGHTS`."""
    taken = [date.fromisoformat(day) for day in FORTNIGHTS]
    starts = (taken[0] + timedelta(14 * number) for number in range(25))
    return [str(day) for day in starts if all(abs((day - each).days) >= 14 for each in taken)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices", help="a file in any form that `downramp series` reads")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--year", action="store_true", help="all of 2024, not the three fortnights")
    which.add_argument("--others", action="store_true", help="the year's other 21 fortnights")
    parser.add_argument("--only", choices=("perfect", "published"), help="one kind of forecast")
    parser.add_argument("--step", default="15min", help="another step, to save time")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = shutil.copytree(REFERENCE.parent, Path(folder) / "site") / REFERENCE.name
        path.write_text(REFERENCE.read_text().replace('"15min"', f'"{options.step}"'))
        site = load_site(path)
    prices = load_series(options.prices, site.signals[PRICE].unit, site.config.timezone)
    starts = other_fortnights() if options.others else FORTNIGHTS
    periods = [("2024-01-01", 366 - 1 / 24)] if options.year else [(day, 14) for day in starts]
    for forecast in [options.only] if options.only else ("perfect", "published"):
        shares = []
        for day, days in periods:
            facts = score(site, prices, day, days, perfect=forecast == "perfect")
            print(
                "{day}, {forecast}: {of_bound:.2%} of the bound, {of_flat:.3f} of a flat release, "
                "{breaches} breaches, {cpu_s:.0f} s".format(day=day, forecast=forecast, **facts),
                flush=True,
            )
            shares.append(facts["of_bound"])
        print(f"{forecast}: mean {np.mean(shares):.2%}, least {min(shares):.2%}")


if __name__ == "__main__":
    main()
