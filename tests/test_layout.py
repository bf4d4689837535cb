"""Imports run one way, and every public function is documented and on the accessor."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import pdalloc

ROOT = Path(pdalloc.__file__).parent
# A module may import from its own layer and from those before it.
LAYERS = [
    {"_core"},
    {"_engine", "_selection", "_survey"},
    {"_support"},
    {"schemas", "datasets"},
    {"_inputs"},
    {"_model"},
    {"_plan"},
    {"_methods", "_frames"},
    {"_stratify", "_estimation", "_anticipation"},
    {"_reports"},
    {"plot"},
    {"_accessor", "__init__"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}
FUNCTIONS = [name for name in pdalloc.__all__ if inspect.isfunction(getattr(pdalloc, name))]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((prefix + alias.name).split(".") for alias in node.names)


def test_imports_run_one_way_and_solvers_see_no_pandas():
    for path in ROOT.rglob("*.py"):
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for package, *rest in imported(path):
            assert package != "pdalloc" or RANK[rest[0]] <= RANK[own], (path, rest)
            assert RANK[own] > RANK["_engine"] or package != "pandas", path


def test_extras_and_slow_libraries_are_not_imported_with_the_package():
    extras = {"matplotlib", "duckdb", "openpyxl"}
    slow = {"pandera", "highspy", "tqdm", "scipy.optimize", "scipy.special", "scipy.sparse"}
    code = f"import sys, pdalloc; print(*{extras | slow} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code], cwd=ROOT.parent).strip()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_public_functions_describe_each_argument_and_have_an_example(name):
    function = getattr(pdalloc, name)
    heads = [line.split(" : ")[0] for line in function.__doc__.splitlines() if " : " in line]
    described = {part.strip() for head in heads for part in head.split(",")}
    assert described == set(inspect.signature(function).parameters)
    assert function.__code__.co_name == "with_bar", "it needs @shows_progress"
    assert ">>>" in function.__doc__
    assert f"::: pdalloc.{name}\n" in (ROOT.parent / "docs" / "api.md").read_text()
    assert hasattr(pdalloc.Strata, name) != name.startswith("read_")


def test_reports_and_figures_see_only_the_interface_of_a_design():
    # compare also makes plans, which are of one stage.
    readers = set((ROOT / "_reports").glob("*.py")) - {ROOT / "_reports" / "compare.py"}
    for path in [*readers, ROOT / "plot.py"]:
        for parts in imported(path):
            assert not {"one_stage", "two_stage", "is_two_stage"} & set(parts), path
        assert "M_hi" not in path.read_text(encoding="utf-8"), path
