"""TOML files checked against a pydantic model, with errors that name the key and the reason."""

import difflib
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from shared.errors import InputError
from shared.text import read_text

Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error


def validated(model: type[Model], values: dict[str, Any], source: Path | str) -> Model:
    """If `source` is a file, the paths among the values are relative to its folder."""
    folder = source.resolve().parent if isinstance(source, Path) else Path()
    try:
        return model.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        causes = (_describe(each, model) for each in error.errors())
        raise InputError(f"{source}: {'; '.join(causes)}") from error


def _describe(error: ErrorDetails, model: type[BaseModel]) -> str:
    key, reason = ".".join(map(str, error["loc"])), error["msg"].removeprefix("Value error, ")
    if error["type"] == "extra_forbidden":
        close = difflib.get_close_matches(key.lower(), list(_keys(model)), n=1)
        return f"unknown setting {key}" + (f" (did you mean {close[0]}?)" if close else "")
    if error["type"] == "missing":
        return f"{key} is missing"
    if error["type"] == "model_type":
        reason = f"expected a table, such as [{key}]"
    elif error["type"] == "value_error" and isinstance(error["input"], dict):
        return f"{key}: {reason}" if key else reason
    return f"{key} = {error['input']!r}: {reason}"


def _keys(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield name
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from (f"{name}.{key}" for key in _keys(kind))
