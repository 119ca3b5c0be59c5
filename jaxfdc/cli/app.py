"""The entry point: the list of commands, and how errors, warnings and Ctrl-C reach people."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import jaxfdc
from jaxfdc.cli.allocator import use_one_heap
from jaxfdc.errors import JaxfdcError, JaxfdcWarning, UsageError

if TYPE_CHECKING:
    from cyclopts import App

GROUPS = {
    "Begin here": {
        "demo": "Try it on synthetic gauges.",
        "inspect": "See what is understood of your files.",
    },
    "Curves at gauges": {
        "curve": "Give the observed curves, and flows such as Q95.",
        "fit": "Fit models to the curves, and compare them.",
        "bootstrap": "Put confidence intervals on the fitted curves.",
        "change": "Compare the curves of two periods, or two sets of flows.",
        "sample": "See how well a curve determines its parameters.",
        "tails": "Fit densities to the high flows.",
        "report": "Write one web page about all gauges and their fits.",
    },
    "Ungauged sites and short records": {
        "extend": "Give long-term curves from few flows and nearby gauges.",
        "regionalize": "Predict curves from the attributes of basins.",
        "krige": "Estimate daily flows from nearby gauges.",
    },
    "Simulations and futures": {
        "evaluate": "Score simulated against observed flows.",
        "correct": "Remove the bias of simulated flows.",
        "scenarios": "Make drier, wetter or more variable flows.",
    },
    "About": {"info": "Show the versions and the devices."},
}
COMMANDS = tuple(name for commands in GROUPS.values() for name in commands)
_MORE_HELP = "`jaxfdc COMMAND --help` gives a command's flags and an example."
_STOPPED = {signal.SIGINT: "Interrupted.", signal.SIGTERM: "Terminated."}
_SHOW_CURSOR = "\x1b[?25h\r\x1b[K"  # and clear the line of the progress bar


def build_app(overview: bool = False) -> "App":
    """In an `overview`, each command's help is one line, so that none need be imported."""
    from cyclopts import App, Group, Parameter

    app = App(
        name="jaxfdc",
        help="Flow duration curves for every river gauge of a country at once.",
        help_epilogue=_MORE_HELP if overview else None,
        version=jaxfdc.__version__,
        default_parameter=Parameter(negative=()),
    )
    for place, (title, commands) in enumerate(GROUPS.items()):
        group = Group(title, sort_key=place)
        for order, (name, purpose) in enumerate(commands.items()):
            where, brief = f"jaxfdc.cli.{name}:{name}", {"help": purpose} if overview else {}
            app.command(where, name=name, group=group, sort_key=order, **brief)
    app["--help"].group = app["--version"].group = group
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit code."""
    from cyclopts import CycloptsError

    from jaxfdc.cli.command_line import guarded, parse
    from jaxfdc.cli.console import tell

    with warnings.catch_warnings():
        warnings.simplefilter("default", JaxfdcWarning)
        once = cache(tell)  # the same warning can come from several places
        warnings.showwarning = lambda message, *_, **__: once(f"warning: {message}")
        try:
            command, bound = parse(build_app(set(arguments).isdisjoint(COMMANDS)), arguments)
            with guarded(command, bound.arguments):
                return command(*bound.args, **bound.kwargs) or 0
        except BrokenPipeError:
            # The reader, such as `head`, has all it wants. Python must not flush to it at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except (CycloptsError, JaxfdcError, OSError) as error:
            tell(f"jaxfdc: {error}")
            return 2 if isinstance(error, CycloptsError | UsageError) else 1
        except MemoryError:
            tell("jaxfdc: Out of memory. Lower --memory, or ask for fewer draws or scenarios.")
            return 1


def main() -> None:
    for number in _STOPPED:
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _stop)
    if None in (sys.stdout, sys.stderr):  # closed by whoever started the command
        nowhere = Path(os.devnull).open("w", encoding="utf-8")  # noqa: SIM115
        sys.stdout, sys.stderr = sys.stdout or nowhere, sys.stderr or nowhere
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a gauge's letters
    # Importing and tracing make many objects that stay, and searching them for garbage, as they
    # come and again at exit, would take a fifth of a short run.
    gc.set_threshold(100_000)
    use_one_heap()
    code = run(sys.argv[1:])
    gc.freeze()
    sys.exit(code)


def _stop(number: int, _: object) -> NoReturn:
    """End here and now. An exception could be swallowed by a finalizer, or break an import."""
    try:
        if atomic := sys.modules.get("jaxfdc.io.results.atomic"):
            with suppress(AttributeError):  # it is being imported, so nothing is written yet
                atomic.abandon()
        message = f"jaxfdc: {_STOPPED[signal.Signals(number)]}\n"
        os.write(2, ((_SHOW_CURSOR if os.isatty(2) else "") + message).encode())
    finally:
        os._exit(128 + number)
