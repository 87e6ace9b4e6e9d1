"""The validation studies still run on the public interface, and their saved results still describe the package."""

import importlib
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
SCRIPTS = ROOT / "benchmarks" / "validation"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module


@pytest.mark.parametrize(
    "name", ["bai", "coverage_misses", "coverage_remedies", "schochet", "su_ding", "subgroups", "wang_hansen"]
)
def test_study_gives_the_columns_of_its_saved_results(script, name):
    if name == "bai":
        pytest.importorskip("rustworkx")
    row = next(iter(script(name).study(2)))
    assert list(row) == list(pd.read_csv(SCRIPTS / "results" / f"{name}.csv").columns)
    assert not row.get("raised")


def test_an_enumerated_cell_matches_the_saved_grid(script):
    saved = pd.read_csv(SCRIPTS / "results" / "coverage_grid.csv")
    row = saved.query("clusters == 8 and layout == 'mixed' and size_cv == 1").iloc[0].to_dict()
    cell = script("grid_populations").Cell(*list(row.values())[:6])
    measured = script("coverage_grid").measure(cell, 2000)
    figures = [name for name in row if name.endswith(("coverage", "length"))]
    assert [measured[name] for name in figures] == pytest.approx([row[name] for name in figures], rel=1e-4)


def test_the_manual_shows_the_saved_results(script):
    page = (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")
    for table in script("tables").tables():
        assert table in page
