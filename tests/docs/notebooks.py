"""Run notebooks, and store them with their output: ``python tests/docs/notebooks.py FILE...``."""

import base64
import io
import re
import sys
import tempfile

import nbformat
from nbclient import NotebookClient
from PIL import Image


def executed(path):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        where = {"metadata": {"path": folder}}
        return NotebookClient(notebook, timeout=600, record_timing=False, resources=where).execute()


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def with_fewer_colours(png):
    smaller = io.BytesIO()
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    image.quantize(128, Image.Quantize.FASTOCTREE).save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


def renew(path):
    notebook = executed(path)
    for output in outputs(notebook):
        if "image/png" in output.get("data", {}):
            output.data["image/png"] = with_fewer_colours(output.data["image/png"])
        if output.get("name") == "stderr":  # a warning, less the place where it was raised
            output.text = re.sub(r"(?m)^\S+\.py:\d+: (.*\n)(?:  .*\n)?", r"\1", output.text)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        renew(name)
