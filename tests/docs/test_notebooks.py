from pathlib import Path

import nbformat
import pytest

from tests.docs.notebooks import executed

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def figures_and_tables(notebook):
    return [
        [sorted(output.data) for output in cell.get("outputs", []) if "data" in output]
        for cell in notebook.cells
    ]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_is_stored_with_its_output(path):
    stored = figures_and_tables(nbformat.read(path, as_version=4))
    assert any(stored)
    assert stored == figures_and_tables(executed(path)), "Run `make outputs`."
    assert path.stat().st_size < 250_000
