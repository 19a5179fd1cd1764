"""Fitted models on disk: one versioned JSON envelope for every kind."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from downramp.adapters.output import json_text, write_file
from downramp.models.errors import InputError

FORMAT = 1
MAX_BYTES = 20_000_000

Model = TypeVar("Model")


def save_model(path: Path, kind: str, model: Any, skill: Mapping[str, object]) -> None:
    """Store a frozen dataclass of numbers, strings and tuples, with the skill of its fit."""
    envelope = {"format": FORMAT, "kind": kind, "model": asdict(model), "skill": skill}
    write_file(path, json_text(envelope, indent=1) + "\n")


def load_model(path: Path, kind: str, model_type: type[Model]) -> Model:
    """Read a model back, checking its kind and every field."""
    envelope = _envelope(path)
    if envelope["kind"] != kind:
        raise InputError(f"{path}: holds a {envelope['kind']} model, but a {kind} model is needed")
    try:
        return TypeAdapter(model_type).validate_python(envelope["model"])
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(["model", *map(str, first["loc"])])
        cause = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{path}: {key}: {cause}; fit the model again") from None


def model_kind(path: Path) -> str:
    """What a model file holds: `river`, `catchment` and so on."""
    return str(_envelope(path)["kind"])


def _envelope(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: larger than the {MAX_BYTES // 10**6} MB a model may have")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    try:
        envelope = json.loads(data, parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}); fit the model again") from None
    if not isinstance(envelope, dict) or not {"format", "kind", "model"} <= envelope.keys():
        raise InputError(f"{path}: not a model file; make one with `downramp fit`")
    if envelope["format"] != FORMAT:
        raise InputError(
            f"{path}: has format {envelope['format']!r}, and this release reads format {FORMAT}; "
            "upgrade downramp"
        )
    return envelope


def _refuse_constant(name: str) -> float:
    raise ValueError(f"{name} is not a number")
