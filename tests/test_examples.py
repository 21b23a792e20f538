"""Run the notebooks, and the Python in the README and the manual, with few draws."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pymc as pm
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def name(path):
    return path.stem


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore::zoo.ReliabilityWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    def brief(draws=1000, *, tune=1000, sample=pm.sample, **options):
        return sample(min(draws, 100), tune=min(tune, 100), **options | {"cores": 1, "progressbar": False})

    monkeypatch.setattr(pm, "sample", brief)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text()):
        exec(compile(block, page.name, "exec"), namespace)
    plt.close("all")


@pytest.mark.examples
@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    monkeypatch.setenv("ZOO_QUICK", "1")
    NotebookClient(nbformat.read(path, 4), timeout=1200, resources={"metadata": {"path": tmp_path}}).execute()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_a_notebook_is_stored_with_its_figures_and_without_errors_or_local_paths(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    outputs = [output for cell in cells for output in cell.outputs]
    assert all(cell.execution_count for cell in cells)
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(output.output_type == "error" for output in outputs)
    assert not re.search(r"site-packages|/(tmp|home|root|work|Users)/\w+[/.]", path.read_text())


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
