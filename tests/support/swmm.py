"""A trapezoidal river in SWMM's dynamic wave solver, which solves all of Saint-Venant."""

from contextlib import contextmanager

import numpy as np
from pyswmm import Links, Nodes, Simulation

LENGTH_M, SLOPE, MANNING_N, BED_WIDTH_M, BANK_SLOPE = 16_000, 0.002, 0.035, 40.0, 0.06
CONDUIT_M = 250
COUNT = LENGTH_M // CONDUIT_M
SAMPLE_S = 300


def _input_file():
    def bed(node):
        return (COUNT - node) * CONDUIT_M * SLOPE

    side = 1 / BANK_SLOPE
    sections = {
        "OPTIONS": [
            "FLOW_UNITS CMS",
            "FLOW_ROUTING DYNWAVE",
            "START_DATE 01/01/2024",
            "END_DATE 12/31/2024",
            "REPORT_STEP 24:00:00",
            "ROUTING_STEP 15",
            "NORMAL_FLOW_LIMITED FROUDE",
            "THREADS 1",
        ],
        "JUNCTIONS": [f"n{i} {bed(i)} 10 0.5" for i in range(COUNT)],
        "OUTFALLS": [f"n{COUNT} 0 NORMAL"],
        "CONDUITS": [f"c{i} n{i} n{i + 1} {CONDUIT_M} {MANNING_N} 0 0" for i in range(COUNT)],
        "XSECTIONS": [f"c{i} TRAPEZOIDAL 10 {BED_WIDTH_M} {side} {side}" for i in range(COUNT)],
    }
    return "".join(f"[{name}]\n" + "\n".join(rows) + "\n\n" for name, rows in sections.items())


class River:
    """Flow and shoreline position at some distances, recorded every `SAMPLE_S`."""

    def __init__(self, simulation, distances_m):
        nodes, links = Nodes(simulation), Links(simulation)
        places = [distance // CONDUIT_M for distance in distances_m]
        self._simulation, self._head = simulation, nodes["n0"]
        self._nodes = [nodes[f"n{i}"] for i in places]
        self._links = [(links[f"c{i - 1}"], links[f"c{i}"]) for i in places]
        self.flows_m3s, self.shorelines_m = [], []

    def release(self, flow_m3s, duration_s):
        self._head.generated_inflow(float(flow_m3s))
        for _ in range(round(duration_s / SAMPLE_S)):
            next(self._simulation)
            self.flows_m3s.append([(above.flow + below.flow) / 2 for above, below in self._links])
            self.shorelines_m.append([node.depth / BANK_SLOPE for node in self._nodes])

    def fastest_retreat_m_per_h(self, window_s):
        shorelines, apart = np.array(self.shorelines_m), round(window_s / SAMPLE_S)
        return (shorelines[:-apart] - shorelines[apart:]).max(axis=0) * 3600 / window_s


@contextmanager
def river(folder, distances_m, flow_m3s):
    """A river that has settled at a flow."""
    (folder / "river.inp").write_text(_input_file())
    with Simulation(str(folder / "river.inp")) as simulation:
        simulation.step_advance(SAMPLE_S)
        running = River(simulation, distances_m)
        running.release(flow_m3s, 18 * 3600)
        running.flows_m3s, running.shorelines_m = running.flows_m3s[-1:], running.shorelines_m[-1:]
        yield running
