"""Who may import whom, and what is public."""

import ast
import graphlib
import importlib

import pytest
from support import ROOT, python_process

FOLDERS = {
    "core": "smeltsim",
    **{name: f"smeltsim.{name}" for name in ("ensemble", "model", "data", "fits", "experiments", "cli")},
}
MODULES = {
    ".".join([package, *file.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(".__init__"): file
    for folder, package in FOLDERS.items()
    for file in (ROOT / folder).rglob("*.py")
}


def imported_by(module):
    """Also imports inside functions, but not those that only a type checker sees."""
    tree = ast.parse(MODULES[module].read_text("utf-8"))
    tree.body = [
        node for node in tree.body if not (isinstance(node, ast.If) and "TYPE_CHECKING" in ast.dump(node.test))
    ]
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names |= {
                name if (name := f"{node.module}.{alias.name}") in MODULES else node.module for alias in node.names
            }
    return names & set(MODULES)


@pytest.mark.parametrize(
    ("part", "forbidden"),
    [
        ("ensemble", ("model", "data", "cli", "experiments", "fits")),
        ("model", ("ensemble", "cli", "fits")),
        ("fits", ("cli",)),
        ("data", ("ensemble", "model", "cli")),
    ],
)
def test_layers(part, forbidden):
    imports = {name for module in MODULES if module.startswith(f"smeltsim.{part}.") for name in imported_by(module)}
    assert "smeltsim.errors" in imports
    assert not [name for name in imports if name == "smeltsim" or name.split(".")[1] in forbidden]


def test_no_import_cycles():
    order = list(graphlib.TopologicalSorter({module: imported_by(module) for module in MODULES}).static_order())
    assert order.index("smeltsim.errors") < order.index("smeltsim.cli.main")


@pytest.mark.parametrize("package", ["smeltsim", "smeltsim.model", "smeltsim.data", "smeltsim.fits"])
def test_every_public_name_is_there_and_documented(package):
    module = importlib.import_module(package)
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_help_imports_no_heavy_library():
    result = python_process("""
        import sys
        from smeltsim.cli.main import app
        app(["--help"], standalone_mode=False)
        print("HEAVY", sorted({"numpy", "dask", "pydantic", "xarray", "numba"} & set(sys.modules)))
    """)
    assert "HEAVY []" in result.stdout
