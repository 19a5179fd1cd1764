"""An aquifer driven by records that differ in start, end and spacing, and have gaps."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from downramp.models.errors import InputError
from downramp.models.groundwater.aquifer import Aquifer
from downramp.models.series import DAY_S, Floats, Series

MAX_STEPS = 2_000_000


def shared_span(records: Mapping[str, Series]) -> tuple[float, float]:
    """The time that every record covers. A last value holds for its record's usual step."""
    for name, record in records.items():
        if len(record) < 2:
            raise InputError(f"input {name} has fewer than two values; give a longer record")
    last_in = max(records, key=lambda name: records[name].times_s[0])
    first_out = min(records, key=lambda name: _end_s(records[name]))
    start_s, end_s = float(records[last_in].times_s[0]), _end_s(records[first_out])
    if start_s >= end_s:
        raise InputError(
            f"input {first_out} ends before input {last_in} begins; give records of the same period"
        )
    return start_s, end_s


def step_means(record: Series, edges_s: Floats, before: float, lead: float = 0.0) -> Floats:
    """A record's mean in each step, taking the value `before` until it begins. See `Input.lead`."""
    filled = fill_gaps(record)
    first_s = min(edges_s[0], filled.times_s[0]) - 1
    padded = Series(np.append(first_s, filled.times_s), np.append(before, filled.values))
    return (1 - lead) * padded.means(edges_s) + lead * padded.means(edges_s + record.step_s)


def missing_steps(record: Series) -> np.ndarray:
    """How many values are missing after each one. An irregular record, as of changes, has none."""
    steps = np.diff(record.times_s) / record.step_s
    if len(steps) < 30 or np.mean(np.abs(steps - 1) < 0.15) < 0.8 or steps.sum() > MAX_STEPS:
        return np.zeros(len(record), dtype=int)
    return np.append(np.round(steps).astype(int).clip(1) - 1, 0)


def fill_gaps(record: Series) -> Series:
    """Let the last value before a gap fade to the mean, as fast as the record usually forgets.

    So a pumping rate or a river stage carries on, but a day of heavy rain does not.
    """
    missing = missing_steps(record)
    if not missing.any() or np.ptp(record.values) == 0:
        return record
    mean = record.values.mean()
    changes = np.diff(record.values)[missing[:-1] == 0]
    persistence = max(0.0, 1 - np.mean(changes**2) / (2 * record.values.var()))
    last = np.repeat(np.arange(len(record)), missing + 1)
    age = np.arange(len(last)) - np.searchsorted(last, last)
    return replace(
        record,
        times_s=record.times_s[last] + age * record.step_s,
        values=mean + (record.values[last] - mean) * persistence**age,
    )


def simulate(model: Aquifer, records: Mapping[str, Series]) -> dict[str, Series]:
    """Every output over the time that all inputs cover, at the finest input's step or daily.

    The aquifer starts at rest, and records that begin earlier than the rest warm it up.
    """
    start_s, end_s = shared_span(records)
    step_s = min(DAY_S, *(record.step_s for record in records.values()))
    steps = max(1, int((end_s - start_s) / step_s + 1e-6))
    if steps > MAX_STEPS:
        raise InputError(
            f"the inputs span {steps:,} steps of {step_s:g} s, and the limit is {MAX_STEPS:,}; "
            "give shorter or coarser records"
        )
    earliest_s = min(record.times_s[0] for record in records.values())
    warm_up_s = min(start_s - earliest_s, 10 * model.memory_s, MAX_STEPS * step_s)
    warm_up = int(np.ceil(warm_up_s / step_s)) + 1
    edges_s = start_s + step_s * np.arange(-warm_up, steps + 1)
    u_ref, y_ref = _reference(model, edges_s)
    inputs = np.column_stack(
        [
            step_means(records[port.name], edges_s, port.reference, port.lead)
            for port in model.inputs
        ]
    )
    if model.trajectory:  # until its record begins, an input follows the reference run
        begins_s = [records[name].times_s[0] for name in model.input_names]
        inputs = np.where(edges_s[1:, None] <= begins_s, u_ref, inputs)
    outputs = model.run(inputs - u_ref + model.u_ref, step_s) - model.y_ref + y_ref
    return {
        port.name: Series(edges_s[warm_up:], values[warm_up - 1 :], port.unit, port.name)
        for port, values in zip(model.outputs, outputs.T, strict=True)
    }


def _reference(model: Aquifer, edges_s: Floats) -> tuple[Floats, Floats]:
    """The reference in each step: the model's trajectory where it has one, else the constants."""
    if model.trajectory is None:
        return model.u_ref, model.y_ref
    times_s = np.array(model.trajectory.times_s)
    inputs = [Series(times_s, u).means(edges_s) for u in np.transpose(model.trajectory.inputs)]
    outputs = [Series(times_s, y).at(edges_s[1:]) for y in np.transpose(model.trajectory.outputs)]
    outside = np.isnan(outputs[0])[:, None]
    return (
        np.where(outside, model.u_ref, np.transpose(inputs)),
        np.where(outside, model.y_ref, np.transpose(outputs)),
    )


def _end_s(record: Series) -> float:
    """A regular record's last value holds for one more step; a schedule ends at its last row."""
    regular = np.ptp(np.diff(record.times_s[-4:])) <= 0.15 * record.step_s and len(record) > 2
    return float(record.times_s[-1] + (record.step_s if regular else 0.0))
