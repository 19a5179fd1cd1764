"""`downramp check`: validate a site, and say in words what it will do."""

from downramp.daemon.console import JsonOption, SiteArgument, app, report

MODES = {
    "advisory": "it recommends releases and commands nothing",
    "enforce": "the operator's requests pass through the guard",
    "automatic": "the plan passes through the guard",
}


@app.command()
def check(site_file: SiteArgument, as_json: JsonOption = False) -> None:
    """Validate a site and say in words which rules apply."""
    from downramp.adapters.times import spell_duration
    from downramp.daemon.site.site import load_site

    site = load_site(site_file)
    control = site.control
    rules = [
        {"name": rule.name, "at": rule.at, "text": rule.describe()}
        for rule in sorted(site.system.rules, key=lambda rule: rule.priority)
    ]
    notes = [line for (_, name), each in site.features.items() for line in each.describe(name)]
    signals = {name: signal.unit for name, signal in site.signals.items()}
    lines = [
        f"{site.name} is valid. In {control.mode} mode {MODES[control.mode]}.",
        f"It plans {spell_duration(control.horizon)} ahead in steps of "
        f"{spell_duration(control.step)}; the guard ticks every {spell_duration(control.tick)}.",
        "",
        "Rules, highest priority first:",
        *(f"  {rule['name']}: {rule['text']}" for rule in rules),
        "",
        *notes,
        "Signals: " + ", ".join(f"{k} ({unit})" if unit else k for k, unit in signals.items()),
    ]
    facts = {"site": site.name, "valid": True, "mode": control.mode, "rules": rules}
    report(facts | {"signals": signals, "notes": notes}, "\n".join(lines), as_json)
