"""The example notebook runs from top to bottom in a real kernel, and shows what its text promises."""

import os
import sys
from pathlib import Path

import nbclient
import nbformat
from tutorial_run import run_command


def test_the_example_notebook(tmp_path, monkeypatch):
    run_command("example", "three_species", tmp_path)
    notebook = nbformat.read(tmp_path / "notebook.ipynb", as_version=4)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in data for data in shown) == 2
    bars = [data["text/html"] for data in shown if "<progress" in data.get("text/html", "")]
    assert any('value="160" max="160"' in bar for bar in bars), bars
    assert "Spare the cod" in "".join(data.get("text/html", "") for data in shown)
    assert (tmp_path / "fit" / "posterior.nc").is_file()
