"""Run a tutorial as a reader would, and compare or renew the output that it shows.

    python tests/docs/transcripts.py [--renew] PAGE...

The ``python`` and ``sh`` blocks run in order in an empty folder, the commands in a terminal of 80
columns. A ``text`` block right after one is its output. Only the standard library is used, so
this can also try a jaxfdc that is installed elsewhere.
"""

import argparse
import contextlib
import io
import math
import os
import pty
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

STEP = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
NUMBER = re.compile(r"(?<![\w.])([-+]?\d+\.?\d*(?:e[+-]?\d+)?)(?![\w.]*\w)")


def in_terminal(command):
    """What the command prints, followed by its messages."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "COLUMNS": "80", "NO_COLOR": "1"}
    screen, terminal = pty.openpty()
    with tempfile.TemporaryFile() as messages:
        process = subprocess.Popen(
            ["bash", "-ec", command], stdout=terminal, stderr=messages, env=environment
        )
        os.close(terminal)
        printed = b""
        with contextlib.suppress(OSError):  # how Linux reports that a terminal has closed
            while piece := os.read(screen, 4096):
                printed += piece
        os.close(screen)
        code = process.wait()
        messages.seek(0)
        text = re.sub(r"\x1b\[[\d;?]*\w", "", (printed + messages.read()).decode())
    if code:
        raise RuntimeError(f"{command}ended with {code}:\n{text}")
    return text


def replay(text):
    """The page with the outputs of a run in the current folder."""
    names = {"__name__": "__main__"}

    def run(step):
        if step["language"] == "sh":
            output = in_terminal(step["code"])
        else:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(step["code"], names)
            output = printed.getvalue()
        output = "\n".join(line.rstrip() for line in output.splitlines()).strip("\n")
        block = f"```{step['language']}\n{step['code']}```\n"
        return f"{block}\n```text\n{output}\n```\n" if output else block

    return STEP.sub(run, text)


def agree(shown, got):
    """The same words, and numbers as close as two versions of JAX give them. Times may differ."""
    one, other = (NUMBER.split(re.sub(r"[\d.]+ s\b", "", text)) for text in (shown, got))
    return [part.split() for part in one[::2]] == [part.split() for part in other[::2]] and all(
        math.isclose(float(a), float(b), rel_tol=0.02, abs_tol=2e-4)
        for a, b in zip(one[1::2], other[1::2], strict=True)
    )


def differences(text, replayed):
    steps = zip(STEP.finditer(text), STEP.finditer(replayed), strict=True)
    outputs = ((old["code"], old["shown"] or "", new["shown"] or "") for old, new in steps)
    return [
        f"{code}shows\n{old}but gives\n{new}" for code, old, new in outputs if not agree(old, new)
    ]


def pictures(text):
    return re.findall(r"!\[.*?\]\((.*?)\)", text)


def renew_picture(name, page):
    """A picture is the file of that name, or else a view of the web page of that name."""
    if not Path(name).exists():
        address = Path(name).with_suffix(".html").resolve().as_uri()
        view = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1100,1760"]
        browser = ["chromium", *view, "--virtual-time-budget=5000", f"--screenshot={name}", address]
        subprocess.run(browser, check=True, capture_output=True)
    shutil.copy(name, page.parent / name)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="+", type=lambda name: Path(name).resolve())
    parser.add_argument("--renew", action="store_true", help="store the outputs and pictures")
    options = parser.parse_args()
    for page in options.pages:
        text = page.read_text()
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            replayed = replay(text)
            if options.renew:
                page.write_text(replayed)
                for name in pictures(text):
                    renew_picture(name, page)
            elif found := differences(text, replayed):
                sys.exit("\n".join(found))
        print(f"{page.name} runs, and shows what it gives.")


if __name__ == "__main__":
    main()
