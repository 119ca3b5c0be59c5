"""The public signatures and flags of the installed jaxfdc.

At a release, record them: `python tests/interface/surface.py > tests/interface/VERSION.txt`.
Each line is a promise that every later release keeps.
"""

import inspect

import jaxfdc
from jaxfdc.cli.app import COMMANDS, build_app

MODULES = ("losses", "metrics", "models", "plot", "tails")
# What public functions return, whether or not it is exported.
RETURNED = {
    "Bootstrap": "jaxfdc.uncertainty.bootstrap_result",
    "Posterior": "jaxfdc.uncertainty.posterior_result",
    "Scenarios": "jaxfdc.scenarios.result",
    "Correction": "jaxfdc.correction.study",
}


def promises():
    return sorted({*_python(), *_flags()})


def _python():
    owners = {"": jaxfdc} | {f"{name}.": getattr(jaxfdc, name) for name in MODULES}
    found = {
        at + name: getattr(owner, name) for at, owner in owners.items() for name in owner.__all__
    }
    for name, module in RETURNED.items():
        if name not in found:
            found[name] = getattr(__import__(module, fromlist=[name]), name)
    for name, value in found.items():
        yield from _calls(name, value)
        if inspect.isclass(value) and not issubclass(value, Exception | str):
            for member in (m for m in dir(value) if not m.startswith("_")):
                yield from _calls(f"{name}.{member}", getattr(value, member))


def _calls(name, value):
    """Each way of passing each argument, and how few may be given."""
    yield name
    if not (inspect.isroutine(value) and callable(value)):
        return
    parameters = [p for p in inspect.signature(value).parameters.values() if p.name != "self"]
    for place, p in enumerate(parameters):
        if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD):
            yield f"{name} takes {p.name} at {place}"
        elif p.kind is p.KEYWORD_ONLY:
            yield f"{name} takes {p.name}"
        if p.kind is p.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {p.name}"
    needed = [p.name for p in parameters if p.default is p.empty and "VAR" not in p.kind.name]
    yield f"{name} needs only {' '.join(needed)}".strip()


def _flags():
    app = build_app()
    for command in COMMANDS:
        for argument in app[command].assemble_argument_collection():
            for flag in (name for name in argument.names if name.startswith("-")):
                yield f"jaxfdc {command} {flag}"
                for choice in argument.get_choices() or ():
                    yield f"jaxfdc {command} {flag} {choice}"


if __name__ == "__main__":
    print(*promises(), sep="\n")
