"""The oldest releases that CI tests are the oldest that a user may install."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parents[1]
# Tools for developers, and Spark, which the run at the lower bounds does not install.
UNPINNED_EXTRAS = {"benchmark", "docs", "lint", "test", "spark"}


def versions(lines, operator):
    """Each package's versions under `operator`: none if it has no such bound."""
    return {
        requirement.name: [Version(bound.version) for bound in requirement.specifier if bound.operator == operator]
        for requirement in map(Requirement, lines)
        if requirement.name != "clusterate"
    }


def test_pins_are_the_lower_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [
        line
        for name, lines in project["optional-dependencies"].items()
        if name not in UNPINNED_EXTRAS
        for line in lines
    ]
    pins = (ROOT / ".ci" / "lowest-versions.txt").read_text(encoding="utf-8").splitlines()
    pinned = versions((line for line in pins if line and not line.startswith("#")), "==")
    assert pinned == versions([*project["dependencies"], *extras], ">=")
