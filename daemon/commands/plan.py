"""`downramp plan` and `downramp replay`: the cycle on files instead of telemetry."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from downramp.daemon.console import (
    RULE_BROKEN,
    InflowOption,
    JsonOption,
    PlotOption,
    PricesOption,
    ScheduleOption,
    SignalOption,
    SiteArgument,
    TimezoneOption,
    app,
    progress,
    report,
)
from downramp.models.errors import InputError

if TYPE_CHECKING:
    from downramp.controllers.plan import Plan
    from downramp.daemon.site.site import Site

OutOption = Annotated[Path, typer.Option(metavar="CSV", help="Where to write one row a step.")]


@app.command()
def plan(
    site_file: SiteArgument,
    at: Annotated[str, typer.Option(metavar="T", help="When the plan starts (ISO 8601).")],
    out: OutOption,
    prices: PricesOption = None,
    inflow: InflowOption = None,
    members: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=F",
            help="An ensemble of price, a reservoir's inflow or a signal: one column a member.",
        ),
    ] = None,
    signal: SignalOption = None,
    schedule: ScheduleOption = None,
    timezone: TimezoneOption = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Make one plan, from the site's initial values."""
    from downramp.daemon.site.site import load_site
    from downramp.daemon.studies.history import load_history, option_time
    from downramp.daemon.studies.replay import one_plan
    from downramp.daemon.studies.schedule_members import ensemble_plan, load_ensembles

    site = load_site(site_file)
    start_s = option_time("--at", at, site)
    end_s = start_s + site.system.step_s
    history = load_history(site, start_s, end_s, prices, inflow, signal, schedule, timezone)
    if ensembles := load_ensembles(site, history, members or (), start_s, timezone):
        result = ensemble_plan(site, history, ensembles, start_s)
    else:
        result = one_plan(site, history, start_s)
    _finish(site, result, out, plot, as_json)


@app.command()
def replay(
    site_file: SiteArgument,
    start: Annotated[str, typer.Option("--from", metavar="T", help="The start (ISO 8601).")],
    end: Annotated[str, typer.Option("--to", metavar="T", help="The end (ISO 8601).")],
    out: OutOption,
    prices: PricesOption = None,
    inflow: InflowOption = None,
    perfect_forecast: Annotated[
        bool, typer.Option("--perfect-forecast", help="Know the true values over the horizon.")
    ] = False,
    signal: SignalOption = None,
    schedule: ScheduleOption = None,
    state_dir: Annotated[
        Path | None, typer.Option(help="Keep a journal in this new folder.")
    ] = None,
    timezone: TimezoneOption = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the daemon's cycle in closed loop over history."""
    from downramp.adapters.journal.records import FILE_NAME
    from downramp.adapters.journal.store import Journal
    from downramp.daemon.site.site import load_site
    from downramp.daemon.studies.history import load_history, option_time
    from downramp.daemon.studies.replay import Replay, count_steps

    site = load_site(site_file)
    start_s, end_s = option_time("--from", start, site), option_time("--to", end, site)
    steps = count_steps(site, start_s, end_s)
    history = load_history(site, start_s, end_s, prices, inflow, signal, schedule, timezone)
    if state_dir and (state_dir / FILE_NAME).exists():
        raise InputError(f"{state_dir}: already holds a journal; name a new --state-dir")
    foresight_s = site.system.steps * site.system.step_s if perfect_forecast else None
    with ExitStack() as stack:
        journal = stack.enter_context(Journal(state_dir)) if state_dir else None
        run = Replay(site, history, start_s, foresight_s, journal)
        advance = stack.enter_context(progress("Replaying", steps))
        for _ in range(steps):
            run.step()
            advance()
    _finish(site, run.result(), out, plot, as_json)


def _finish(site: Site, result: Plan, out: Path, plot: Path | None, as_json: bool) -> None:
    from downramp.daemon.studies.schedule import summarise, write_schedule

    write_schedule(out, result)
    if plot:
        from downramp.daemon.studies.schedule_plot import draw_schedule

        draw_schedule(plot, site, result)
    report(*summarise(site, result, out), as_json)
    if result.concessions:
        raise typer.Exit(RULE_BROKEN)
