"""What a daemon costs at the reference site's real pace, and twenty of them on one Mosquitto.

Run `python -m benchmarks.fleet one` or `python -m benchmarks.fleet twenty`. Each site starts at
full flow just as prices collapse, so that it comes down as fast as its HRR limit allows.
"""

import argparse
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from downramp.adapters.times import iso, parse_time
from downramp.models.series import HOUR_S
from tests.support.live import Gateway, daemon_process
from tests.support.services import Mosquitto, wait_for
from tests.support.sites import shoreline_speeds, write_site

# The number of sites, their tick, and for how long they are measured.
RUNS = {"one": (1, 60, 900), "twenty": (20, 5, 90)}
STARTING_AT_ONCE = 4


@dataclass
class Member:
    gateway: Gateway
    daemon: psutil.Process

    def wait_for_a_plan(self) -> None:
        def seeks_revenue() -> bool:
            return any(p.get("goal") == "revenue" for p in self.gateway.heard.get("plan/main", []))

        wait_for(seeks_revenue, "a plan", 600)

    def cpu_s(self) -> np.ndarray:
        """Of the daemon, and of its planner."""
        (planner,) = self.daemon.children()
        return np.array([cpu_s(self.daemon), cpu_s(planner)])

    def memory_mb(self) -> np.ndarray:
        """RSS and PSS (columns) of the daemon and its planner (rows)."""
        facts = (each.memory_full_info() for each in (self.daemon, *self.daemon.children()))
        return np.array([(each.rss, each.pss) for each in facts]) / 1e6

    def fastest_m_per_h(self) -> float:
        """By the setpoints' own times, and a curve stated apart from the product's."""
        setpoints = list(self.gateway.setpoints)
        spans_s = np.diff([parse_time(each["time"]) for each in setpoints])
        return shoreline_speeds([each["release_m3s"] for each in setpoints], spans_s).max()


def cpu_s(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def start(stack: ExitStack, folder: Path, port: int, tick_s: int) -> Member:
    site = write_site(
        folder, f"[mqtt]\nport = {port}", name=f'"{folder.name}"', tick=f'"{tick_s}s"'
    )
    gateway = stack.enter_context(Gateway(port, 259.0, folder.name, every_s=min(10, tick_s / 2)))
    hours = np.arange(-1, 48)
    times = [iso(time_s) for time_s in (time.time() // HOUR_S + hours) * HOUR_S]
    prices = 80 - 75 * np.cos(2 * np.pi * (hours - 3) / 24)
    gateway.send("forecast/price", {"times": times, "values": prices.tolist()}, retain=True)
    return Member(gateway, psutil.Process(stack.enter_context(daemon_process(site)).pid))


def measure(folder: Path, count: int, tick_s: int, seconds: float) -> None:
    with ExitStack() as stack:
        mosquitto, fleet = stack.enter_context(Mosquitto(folder / "broker")), []
        for number in range(count):
            if number >= STARTING_AT_ONCE:
                fleet[-STARTING_AT_ONCE].wait_for_a_plan()
            fleet.append(start(stack, folder / f"site-{number}", mosquitto.port, tick_s))
        for member in fleet:
            member.wait_for_a_plan()
        broker = psutil.Process(mosquitto.process.pid)

        def counters() -> np.ndarray:
            heard = [(m.gateway.setpoints, m.gateway.heard["plan/main"]) for m in fleet]
            return np.c_[[m.cpu_s() for m in fleet], [list(map(len, each)) for each in heard]]

        first, broker_s = counters(), cpu_s(broker)
        time.sleep(seconds)
        daemon_s, planner_s, setpoints, plans = (counters() - first).T
        broker_s, broker_mb = cpu_s(broker) - broker_s, broker.memory_info().rss / 1e6
        rss, pss = np.mean([member.memory_mb() for member in fleet], axis=0).T
        fastest = np.array([member.fastest_m_per_h() for member in fleet])
    print(
        f"{count} site(s) for {seconds:g} s with a tick of {tick_s} s, "
        f"at a load average of {psutil.getloadavg()[0]:.1f}. For each, on average:\n"
        f"  start, to the first plan: {first[:, :2].sum(axis=1).mean():.1f} s of CPU\n"
        f"  daemon:  {daemon_s.mean() / seconds:.3%} of a core, RSS {rss[0]:.0f} MB, "
        f"PSS {pss[0]:.0f} MB\n"
        f"  planner: {planner_s.mean() / seconds:.3%} of a core, RSS {rss[1]:.0f} MB, "
        f"PSS {pss[1]:.0f} MB, {plans.mean():.1f} plans\n"
        f"Mosquitto: {broker_s / seconds:.3%} of a core, RSS {broker_mb:.0f} MB\n"
        f"Setpoints of a site: {setpoints.min():.0f} to {setpoints.max():.0f}, "
        f"in {seconds / tick_s:g} ticks\n"
        f"Fastest retreat of a site: {fastest.min():.6f} to {fastest.max():.6f} m/h; the limit is 1"
    )
    assert setpoints.min() >= seconds / tick_s - 2, "a site missed its ticks"
    assert fastest.min() > 0.9, "a site never came near its limit, so it showed nothing"
    assert fastest.max() <= 1 + 1e-6, "a site broke its limit"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", choices=RUNS)
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), *RUNS[parser.parse_args().run])
