"""The state in Prometheus's text format, version 0.0.4."""

from collections.abc import Iterator, Mapping

from downramp.adapters.times import parse_time
from downramp.daemon.web.schema import State

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"

GAUGES = {
    "guard_up": "1 while the guard ticks on time.",
    "guard_last_tick_age_seconds": "Real time since the guard's last tick.",
    "mode": "1 for the mode in force.",
    "plan_age_seconds": "Time since the plan in force was made.",
    "commanded": "1 while the plant is sent setpoints.",
    "override_active": "1 during an emergency override.",
    "setpoint_m3s": "The release last commanded.",
    "recommendation_m3s": "The release last recommended.",
    "rule_value": "What a rule last measured.",
    "rule_limit": "The limit on that measure.",
    "signal_good": "1 while a signal's latest reading is usable.",
    "signal_value": "A signal's latest usable reading, in SI units.",
    "signal_age_seconds": "The age of a signal's latest reading.",
    "alerts_active": "The number of alerts that have not cleared.",
}
COUNTERS = {
    "ticks": "Ticks of the guard.",
    "setpoints": "Setpoints sent.",
    "decisions": "Decisions adopted.",
    "planner_failures": "Times that the planner hung, died or raised.",
    "messages": "MQTT messages taken in.",
    "rejected_messages": "MQTT messages that could not be used.",
    "readings": "Readings taken in.",
    "rejected_points": "Points that InfluxDB refused.",
}

Sample = tuple[str, dict[str, str], float | None]


def metrics_text(state: State, counts: Mapping[str, int]) -> str:
    """What is unknown is left out. Counters start from zero with the daemon."""
    samples, lines = list(_gauges(state)), []
    families = {name: ("gauge", text) for name, text in GAUGES.items()}
    for name in dict.fromkeys([*COUNTERS, *filter(str.isidentifier, counts)]):
        families[f"{name}_total"] = "counter", COUNTERS.get(name, f"The count of {name}.")
        samples.append((f"{name}_total", {}, counts.get(name, 0)))
    for family, (kind, text) in families.items():
        lines += [f"# HELP downramp_{family} {text}", f"# TYPE downramp_{family} {kind}"]
        lines += [
            f"downramp_{name}{{{_labels({'site': state.site} | labels)}}} {float(value)!r}"
            for name, labels, value in samples
            if name == family and value is not None
        ]
    return "\n".join(lines) + "\n"


def _gauges(state: State) -> Iterator[Sample]:
    now_s = parse_time(state.time)
    yield "guard_up", {}, state.guard.status == "ok"
    yield "guard_last_tick_age_seconds", {}, state.guard.last_tick_age_s
    for mode in ("advisory", "enforce", "automatic"):
        yield "mode", {"mode": mode}, state.mode == mode
    if state.plan:
        yield "plan_age_seconds", {}, now_s - parse_time(state.plan.time)
    for plant in state.plants:
        labels = {"plant": plant.name}
        yield "commanded", labels, plant.setpoint is not None
        yield "override_active", labels, plant.override is not None
        yield "setpoint_m3s", labels, (plant.setpoint or {}).get("release_m3s")
        yield "recommendation_m3s", labels, (plant.recommendation or {}).get("release_m3s")
    yield from _rules(state)
    for signal in state.signals:
        labels, good = {"signal": signal.name}, signal.quality == "good"
        yield "signal_good", labels, good
        yield "signal_value", labels, signal.value if good else None
        yield "signal_age_seconds", labels, now_s - parse_time(signal.time) if signal.time else None
    for severity in ("warning", "critical"):
        count = sum(alert["severity"] == severity for alert in state.alerts)
        yield "alerts_active", {"severity": severity}, count


def _rules(state: State) -> Iterator[Sample]:
    fresh = (each for each in state.limits if each.status in ("kept", "broken"))
    distinct = {(each.rule, each.at, each.unit or "", each.ceiling): each for each in fresh}
    for (rule, at, unit, ceiling), each in distinct.items():
        labels = {"rule": rule, "at": at, "unit": unit, "bound": "max" if ceiling else "min"}
        yield "rule_value", labels, each.value
        yield "rule_limit", labels, each.limit


def _labels(labels: Mapping[str, str]) -> str:
    escapes = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
    return ",".join(f'{key}="{value.translate(escapes)}"' for key, value in labels.items())
