"""RTC-Tools plans the reference site: one JSON problem a line in, one JSON answer a line out.

It runs in an environment of its own, which need not hold downramp. It gets the easier form of the
problem: one solve, with ready-made cuts for the shoreline, and a fixed worth of stored water.
"""

import json
import logging
import sys
import tempfile
import time
from pathlib import Path
from shutil import copy

import numpy as np
from rtctools.optimization.collocated_integrated_optimization_problem import (
    CollocatedIntegratedOptimizationProblem,
)
from rtctools.optimization.modelica_mixin import ModelicaMixin
from rtctools.optimization.timeseries import Timeseries


class Pool(ModelicaMixin, CollocatedIntegratedOptimizationProblem):
    """Time 0 holds the present state, and each later time the step that ends at it."""

    def __init__(self, given, folder):
        self.given = given
        super().__init__(model_folder=folder, input_folder=folder, output_folder=folder)

    def times(self, variable=None):
        return self.given["step_s"] * np.arange(len(self.given["price"]) + 1.0)

    def constant_inputs(self, ensemble_member):
        inputs = super().constant_inputs(ensemble_member)
        for name in ("inflow", "price"):
            inputs[name] = Timeseries(self.times(), np.append(0.0, self.given[name]))
        return inputs

    def history(self, ensemble_member):
        history = super().history(ensemble_member)
        for name in ("release", "storage"):
            history[name] = Timeseries(np.zeros(1), np.array([self.given[name]]))
        return history

    def bounds(self):
        bounds = super().bounds()
        bounds["release"], bounds["storage"] = (self.given["least"], 1.0), (0.0, self.given["full"])
        return bounds

    def path_constraints(self, ensemble_member):
        fall = -self.der("release") * self.given["step_s"]
        before = self.state("release") + fall
        return [(fall - slope * before, -np.inf, offset) for slope, offset in self.given["cuts"]]

    def path_objective(self, ensemble_member):
        return -self.state("price") * self.state("turbine") * self.given["step_s"] / 3600

    def objective(self, ensemble_member):
        return -self.given["water_value"] * self.state_at("storage", self.times()[-1])

    def solver_options(self):
        options = super().solver_options()
        return options | {"casadi_solver": "qpsol", "solver": "highs", "highs": QUIET}


QUIET = {"output_flag": False}


def main():
    logging.getLogger("rtctools").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:  # it caches the compiled model beside the source
        copy(Path(__file__).with_name("Pool.mo"), folder)
        for line in sys.stdin:
            problem = Pool(json.loads(line), folder)
            began_s = time.process_time()
            solved = problem.optimize()
            release = problem.extract_results()["release"][1:].tolist()
            cpu_s = time.process_time() - began_s
            print(
                json.dumps({"solved": bool(solved), "cpu_s": cpu_s, "release": release}), flush=True
            )


if __name__ == "__main__":
    main()
