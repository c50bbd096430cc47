"""Runs a notebook in a Jupyter kernel, and prints what its cells printed and how many pictures they drew."""

import json
import sys

import nbformat
from nbclient import NotebookClient

notebook = nbformat.read(sys.argv[1], as_version=4)
nbformat.validate(notebook)
NotebookClient(notebook, startup_timeout=150).execute()
outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
print(json.dumps({"printed": printed, "pictures": sum("image/png" in output.get("data", {}) for output in outputs)}))
