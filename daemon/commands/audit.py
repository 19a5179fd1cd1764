"""`downramp audit`: check a record against the site's rules."""

from typing import Annotated

import typer

from downramp.daemon.console import (
    RULE_BROKEN,
    InflowOption,
    JsonOption,
    SignalOption,
    SiteArgument,
    TimezoneOption,
    app,
    report,
)


@app.command()
def audit(
    site_file: SiteArgument,
    flow: Annotated[
        list[str],
        typer.Option(metavar="[PLACE=]F", help="Flow at a plant, reach or junction; repeatable."),
    ],
    level: Annotated[
        list[str] | None,
        typer.Option(metavar="[PLACE=]F", help="A reservoir's or well's level; may be repeated."),
    ] = None,
    inflow: InflowOption = None,
    signal: SignalOption = None,
    timezone: TimezoneOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check a release record against the site's rules."""
    from downramp.daemon.site.site import load_site
    from downramp.daemon.studies.audit import load_record, summarise

    site = load_site(site_file)
    facts, text = summarise(site, load_record(site, flow, level, inflow, signal, timezone))
    report(facts, text, as_json)
    if not facts["legal"]:
        raise typer.Exit(RULE_BROKEN)
