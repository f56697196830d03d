"""Runs the notebook, and fails if a cell does. With --save, it stores the cells' new output."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).resolve().parents[1] / "examples" / "policies.ipynb"

if __name__ == "__main__":
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, timeout=300, record_timing=False).execute()
    if "--save" in sys.argv:
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            # The libraries' warnings name paths of the machine that ran it.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(notebook, NOTEBOOK)
