"""Optional dependencies, with the command that installs a missing one."""

import shlex
import sys
from importlib.metadata import requires
from importlib.util import find_spec

from downramp.models.errors import InputError


def require_extra(extra: str, module: str) -> None:
    """Refuse plainly unless `module`, which the optional extra brings, can be imported."""
    try:
        found = find_spec(module) is not None
    except ModuleNotFoundError:
        found = False
    if not found:
        raise InputError(
            f"this needs the optional extra '{extra}'; install it with: {_install_command(extra)}"
        )


def _install_command(extra: str) -> str:
    """It names the extra's own packages, so it works from any folder and without our source."""
    lines = (line.partition(";") for line in requires("downramp") or ())
    packages = [package.strip() for package, _, marker in lines if f'== "{extra}"' in marker]
    if find_spec("pip"):
        return shlex.join([sys.executable, "-m", "pip", "install", *packages])
    return shlex.join(["uv", "pip", "install", "--python", sys.executable, *packages])
