"""Lists the public names of the installed release. `python -m tests.released.interface` prints them as JSON."""

import importlib
import inspect
import json
from dataclasses import is_dataclass

import typer.main

import tiltcore

MODULES = ("tiltcore", "tiltcore.stages", "tiltcore.design", "tiltcore.irradiance", "tiltcore.qc")
FLOWS = ("ingest", "validate", "recommend", "pipeline")


def parameters(function):
    """Each name in order, with * if it is given by keyword only, and = if it may be left out."""
    return " ".join(
        "*" * (one.kind == one.KEYWORD_ONLY) + one.name + "=" * (one.default is not one.empty)
        for one in inspect.signature(function).parameters.values()
    )


def calls(modules=MODULES):
    named = {
        f"flows.{name}.{name}": getattr(importlib.import_module(f"flows.{name}"), name).fn for name in FLOWS
    }
    for module in map(importlib.import_module, modules):
        named |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    is_plain = {
        name: inspect.isfunction(one) or (callable(one) and is_dataclass(one)) for name, one in named.items()
    }
    return {name: parameters(one) if is_plain[name] else "" for name, one in named.items()}


def options(command, path="tiltcore"):
    found = {path: " ".join(name for one in command.params for name in one.opts if name.startswith("-"))}
    for name, inner in getattr(command, "commands", {}).items():
        found |= options(inner, f"{path} {name}")
    return found


def settings(station):
    log = station.logs[0]
    tables = (
        station,
        station.site,
        station.planes[0],
        log,
        log.columns["ghi"],
        station.collectors[0],
        station.alerts,
    )
    return {type(table).__name__: " ".join(type(table).model_fields) for table in tables}


def interface(app, example, modules=MODULES):
    return {
        "calls": calls(modules),
        "commands": options(typer.main.get_command(app)),
        "settings": settings(tiltcore.load_station(example)),
    }


if __name__ == "__main__":
    from flows.cli.app import app

    print(json.dumps(interface(app, "data/example"), indent=1))
