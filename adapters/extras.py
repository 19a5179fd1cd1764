"""Optional dependencies, with the command that installs a missing one."""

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
            f"this needs the optional extra '{extra}'; "
            f"install it from downramp's folder with: pip install '.[{extra}]'"
        )
