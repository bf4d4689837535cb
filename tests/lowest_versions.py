"""Fail unless this environment holds the lowest version that pdalloc allows of each dependency."""

import tomllib
from importlib.metadata import version
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

EXTRAS = ["plot", "excel", "parquet", "polars", "duckdb", "spark", "tutorials"]

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    optional = [text for extra in EXTRAS for text in project["optional-dependencies"][extra]]
    for requirement in map(Requirement, sorted({*project["dependencies"], *optional})):
        lowest = next(part.version for part in requirement.specifier if part.operator == ">=")
        installed = version(requirement.name)
        assert Version(installed) == Version(lowest), (str(requirement), installed)
        print(requirement.name, installed)
