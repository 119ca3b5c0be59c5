"""The manual's code runs, its commands parse, and its links lead somewhere."""

import inspect
import re
import shlex
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from jaxfdc.cli.app import COMMANDS, build_app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


# The tutorials have a test of their own, which also reads their output.
WITH_CODE = [page for page in PAGES if blocks(page, "python") and page.parent.name != "tutorials"]


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda p: p.stem)
def test_python_blocks_run(page, tmp_path, monkeypatch, request):
    if "import torch" in page.read_text():
        request.getfixturevalue("torch")
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), {"__name__": "__main__"})
    plt.close("all")


def test_commands_parse():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    for name in COMMANDS:
        text = " ".join(inspect.getdoc(getattr(import_module(f"jaxfdc.cli.{name}"), name)).split())
        lines += re.findall(r"Example: `(jaxfdc .*?)`", text)
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("jaxfdc ")
    ]
    assert {command[0] for command in commands} == set(COMMANDS)
    for command in commands:
        build_app().parse_args(command, exit_on_error=False)


def test_links():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
