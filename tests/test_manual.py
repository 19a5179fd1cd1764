"""The manual: its tutorial runs as written, and its links and commands exist."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.services import free_port, program

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_tutorial_runs_as_written(tmp_path, mosquitto):
    program("mosquitto_pub", "mosquitto-clients")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
    script = "".join(blocks).replace("1883", str(mosquitto.port)).replace("8080", str(free_port()))
    own_broker = f"sed -i 's/^port = 1883/port = {mosquitto.port}/' site.toml"
    script = script.replace("downramp init .\n", f"downramp init .\n{own_broker}\n")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with (tmp_path / "out").open("w") as out:
        shell = subprocess.Popen(
            ["bash", "-ec", f"{script}wait $!"],
            cwd=tmp_path,
            env=os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)},
            stdout=out,
            start_new_session=True,
        )
    try:
        assert shell.wait(500) == 0
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    said = (tmp_path / "out").read_text()
    assert "stranding at main: BROKEN" in said.partition("status 1")[0]
    assert "stranding at main: kept" in said.partition("status 1")[2]
    planned = json.loads((tmp_path / "valley/plan.json").read_text())["release_m3s"]
    assert 110 < planned[0] < 120
    assert planned[-1] == pytest.approx(80, abs=0.1)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_the_readme_lists_every_page_and_the_manual_shows_every_command(cli):
    readme, manual = PAGES[0].read_text(), "".join(page.read_text() for page in PAGES)
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    commands = re.findall(r"^  (\S+)  ", cli("--help").out.partition("Commands:")[2], re.M)
    assert len(commands) > 10
    assert [name for name in commands if f"downramp {name}" not in manual] == []
