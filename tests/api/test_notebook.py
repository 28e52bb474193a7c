import nbformat
import pytest
from nbclient import NotebookClient

from docs.reference_tables import DOCS

pytestmark = pytest.mark.long


def test_the_example_runs_and_finds_the_harm_that_it_planted(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(DOCS.parent))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(DOCS / "example.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "clear the outputs"
    notebook.cells.append(
        nbformat.v4.new_code_cell(
            "low, high = study.estimates['mmr.risk'].ci\n"
            "assert 1 < low < 3 < high\n"
            "assert 'signal' in set(looks['maxsprt_decision'])\n"
            "assert [one.cluster.cut for one in scan.findings] == [('R56.0', 6, 11)]"
        )
    )
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.output_type == "stream"] == []
    assert sum("image/png" in output.data for output in outputs) == 3
    assert sum("<table" in output.data.get("text/html", "") for output in outputs) == 5
