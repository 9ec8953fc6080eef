"""Imports run downwards, and the heavy libraries stay where they belong."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

from tests.support import ROOT

# From the top down. Names on one line may not import each other.
LAYERS = [
    ["flows.cli"],
    ["flows"],
    ["tiltcore"],
    ["tiltcore.report", "tiltcore.alerts"],
    ["tiltcore.advice", "tiltcore.onboarding"],
    ["tiltcore.studies", "tiltcore.diagnosis", "tiltcore.ingest"],
    ["tiltcore.validation", "tiltcore.sources"],
    ["tiltcore.derive"],
    ["tiltcore.store"],
    ["tiltcore.quality"],
    ["tiltcore.logs"],
    ["tiltcore.versioning"],
    ["tiltcore.solar", "schemas"],
    ["tiltcore.arrays", "tiltcore.lazy", "tiltcore.schemas_check"],
]
DEPTHS = {package: depth for depth, packages in enumerate(LAYERS) for package in packages}


def package_of(module):
    return max(
        (package for package in DEPTHS if f"{module}.".startswith(f"{package}.")), key=len, default=None
    )


def imports():
    """Each importing package, what it imports, and the file."""
    for path in (path for top in ("flows", "tiltcore", "schemas") for path in (ROOT / top).rglob("*.py")):
        importer = package_of(".".join(path.relative_to(ROOT).with_suffix("").parts))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((importer, alias.name, path.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((importer, f"{node.module}.{alias.name}", path.name) for alias in node.names)


def test_every_package_has_a_layer():
    assert {f"tiltcore.{path.parent.name}" for path in ROOT.glob("tiltcore/*/__init__.py")} <= DEPTHS.keys()


def test_imports_run_downwards():
    upwards = [
        (importer, file, module)
        for importer, module, file in imports()
        if package_of(module) not in (None, importer)
        and DEPTHS[package_of(module)] <= DEPTHS[importer]
        and module != "tiltcore.__version__"
    ]
    assert upwards == []


def test_prefect_and_duckdb_each_have_one_home():
    users = {
        library: {importer for importer, module, _ in imports() if module.startswith(library)}
        for library in ("prefect", "duckdb")
    }
    assert users == {"prefect": {"flows"}, "duckdb": {"tiltcore.store"}}


def test_a_package_is_imported_only_through_its_init():
    reaching_in = [
        (importer, file, module)
        for importer, module, file in imports()
        if (package := package_of(module)) not in (None, importer)
        and (ROOT / package.replace(".", "/") / "__init__.py").exists()
        and package.startswith("tiltcore.")
        and module.count(".") > package.count(".") + 1
    ]
    assert reaching_in == []


def test_every_imported_library_is_declared():
    def plain(requirement):
        return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [
        one for name, extra in project["optional-dependencies"].items() if name != "dev" for one in extra
    ]
    declared, providers = {plain(one) for one in project["dependencies"] + extras}, packages_distributions()
    libraries = {module.partition(".")[0] for _, module, _ in imports()}
    libraries -= {*sys.stdlib_module_names, "tiltcore", "flows", "schemas"}
    assert {name for name in libraries if declared.isdisjoint(map(plain, providers[name]))} == set()


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "flows.cli", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {
        "numpy",
        "pandas",
        "pyarrow",
        "duckdb",
        "prefect",
        "pandera",
        "pvlib",
        "pydantic",
        "jinja2",
    }
