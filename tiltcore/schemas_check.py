"""Raises ImportError if a user's own `schemas` hides ours. Each public module that needs ours imports this first."""

from importlib.util import find_spec
from pathlib import Path

_found = find_spec("schemas")
if _found and _found.origin and not Path(_found.origin).with_name("sql").joinpath("migrations").is_dir():
    raise ImportError(
        f"{_found.origin} hides the package `schemas` that comes with tiltcore. Rename it, or run Python from "
        "another folder. Only tiltcore.irradiance works beside it.",
        name="schemas",
    )
