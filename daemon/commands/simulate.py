"""`downramp simulate`: run a fitted model over records."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from downramp.daemon.console import JsonOption, TimezoneOption, app, named_inputs, report
from downramp.models.errors import InputError

KINDS = ("river", "catchment", "groundwater", "temperature")


@app.command()
def simulate(
    model: Annotated[Path, typer.Argument(metavar="JSON", help="A model from `downramp fit`.")],
    inputs: Annotated[
        list[str],
        typer.Option("--input", metavar="NAME=F", help="One input; output=NAME picks an output."),
    ],
    out: Annotated[Path, typer.Option(help="Where to write time,value.")],
    timezone: TimezoneOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a fitted model over records."""
    from downramp.adapters.model_store import model_kind
    from downramp.adapters.output import series_csv, write_file

    kind = model_kind(model)
    if kind not in KINDS:
        raise InputError(f"{model}: a {kind} model cannot be simulated, only {', '.join(KINDS)}")
    study = import_module(f"downramp.daemon.studies.{kind}")
    result = study.simulate(model, named_inputs("--input", inputs), timezone)
    write_file(out, series_csv(result))
    facts = {"kind": kind, "rows": len(result), "unit": result.unit, "out": str(out)}
    report(facts, f"Wrote {len(result)} values to {out}.", as_json)
