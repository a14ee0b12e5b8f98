"""Libraries that only some sensors need, and that are installed as extras."""

from importlib import import_module
from typing import Any

from shared.errors import InputError


def load_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the extra `{extra}` ({error}); "
            f"install Skytally again as skytally[{extra}]"
        ) from error
