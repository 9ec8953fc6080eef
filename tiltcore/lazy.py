"""Lets a package's `__init__` list what it offers without importing all of it.

pandas, pandera, pvlib and Jinja take over a second to import, and a pass with nothing new needs none of them.
"""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from inspect import getsource


def import_on_use(package: str) -> Callable[[str], object]:
    """Return a module `__getattr__` that does each import under the package's `if TYPE_CHECKING` on first use."""
    blocks = [node for node in ast.parse(getsource(sys.modules[package])).body if isinstance(node, ast.If)]
    module_by_name = {
        alias.name: str(node.module)
        for node in blocks[0].body
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }

    def attribute(name: str) -> object:
        if name not in module_by_name:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(module_by_name[name]), name)

    return attribute
