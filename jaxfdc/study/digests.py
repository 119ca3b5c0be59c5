"""Knowing a task by all that it reads, so that a run continues only from chunks of its own."""

import importlib.util
import os
import sys
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import NamedTuple

import jaxfdc
from jaxfdc.batching.bytecode import closure_of, imports_in, names_in, names_in_queries
from jaxfdc.batching.fingerprints import source_digest
from jaxfdc.batching.homes import Home, home_of, home_of_file, installed_package
from jaxfdc.batching.walk import Code, OpaqueError, Walk, digest

Stamp = list[int]  # a file's size and time of change, as JSON has them

# Code with these names can reach any variable, or asks a person.
_REACHES_ANYTHING = {"eval", "exec", "globals", "input", "import_module", "__import__"}
_REACHES_ANY_MEMBER = {"getattr", "vars", "__dict__"}
_READS_ENVIRONMENT = {"environ", "getenv", "expandvars"}
_READS_COMMAND_LINE = {"argv", "parse_args", "parse_known_args"}
_SETTINGS = (FunctionType, str, float, int, tuple, Path)
_LONGEST_PATH = 1000


class Identity(NamedTuple):
    """What a task is made of."""

    digest: str | None  # of its code and its settings, or None if those cannot be established
    # A digest of all else that it reads, which may change by itself: the lists and objects among
    # its globals, the installed packages, the environment and the command line.
    surroundings: str
    texts: frozenset[str]  # among its data, of which any may name a file

    def named_files(self) -> dict[str, Stamp]:
        """Find the files that it names, outright or by their folder."""
        # A lone dot or slash is far more often a separator than a folder.
        names = (t for t in self.texts if len(t) < _LONGEST_PATH and any(map(str.isalnum, t)))
        places = [Path(name).absolute() for name in filter(os.path.exists, names)]
        files = (file for p in places for file in (p.glob("[!.]*") if p.is_dir() else [p]))
        return {str(file): stamp_of(file) for file in files if file.is_file()}


def identity_of(task: object) -> Identity:
    """Follow a task to all the code and data that it reads."""
    walk = _TaskWalk()
    own = walk.digest_of(task)
    return Identity(own, digest(sorted(walk.surroundings.items())), frozenset(walk.texts))


def release_digest() -> str:
    """Hash this release of the package."""
    return digest(jaxfdc.__version__, source_digest())


def files_digest(paths: Iterable[Path]) -> str:
    """Hash the place, the size and the time of change of some files, and of those in folders."""
    files = (f for p in dict.fromkeys(paths) for f in (sorted(p.rglob("*")) if p.is_dir() else [p]))
    return digest([(os.path.realpath(file), stamp_of(file)) for file in files])


def stamp_of(file: str | Path) -> Stamp:
    """Give a file's size and time of change, or nothing if it is not there."""
    try:
        stat = Path(file).stat()
    except OSError:
        return []
    return [stat.st_size, stat.st_mtime_ns]


class _TaskWalk(Walk):
    """Follows the user's code to the end. Ours is known by its name, as the release is checked."""

    def __init__(self) -> None:
        super().__init__()
        self.surroundings: dict[str, object] = {}
        self.texts: set[str] = set()

    def visit_literals(self, values: Sequence[object]) -> None:
        super().visit_literals(values)
        self.texts.update(filter(str.__instancecheck__, values))  # type: ignore[arg-type]

    def visit_object(self, value: object) -> None:
        if hasattr(type(value), "lasting_form"):
            self.visit_all(type(value).__name__, value.lasting_form())  # type: ignore[attr-defined]
        elif isinstance(value, Path):
            self.visit_all("path", str(value))
        elif value is os.environ:
            self._note_surroundings(_READS_ENVIRONMENT)
        elif value is sys.stdout or value is sys.stderr:
            self.visit_all("console")
        else:
            super().visit_object(value)

    def visit_installed(self, file: str) -> None:
        package = installed_package(file)
        self.surroundings[str(package)] = _package_digest(package)

    def visit_ours(self, code: Code) -> None:
        if isinstance(code, FunctionType):
            place = code.__globals__["__name__"], code.__code__.co_firstlineno
            self.visit_all("ours", place, code.__defaults__, code.__kwdefaults__, closure_of(code))
        else:
            self.visit_all("ours", getattr(code, "__module__", None), code.__name__)

    def visit_users(self, code: Code) -> None:
        if isinstance(code, FunctionType):
            self._visit_function(code)
            return
        members = {name: value for name, value in vars(code).items() if _is_written(name, value)}
        self.visit_all("members", code.__name__, getattr(code, "__bases__", ()), members)

    def _visit_function(self, function: FunctionType) -> None:
        code = function.__code__
        names = names_in(code) + names_in_queries(code)
        if not _REACHES_ANYTHING.isdisjoint(names):
            raise OpaqueError
        self._note_surroundings(names)
        defaults = function.__defaults__, function.__kwdefaults__
        self.visit_all("function", code, defaults, closure_of(function), vars(function))
        self._visit_named(function.__globals__, names, set())
        for module in imports_in(code):
            self._visit_import(module)

    def _visit_named(self, scope: dict[str, object], names: list[str], met: set[int]) -> None:
        """Take in the values of some names, also as members of any modules among those."""
        met.add(id(scope))
        for name in (name for name in names if name in scope and not name.startswith("__")):
            value = scope[name]
            is_followed = isinstance(value, ModuleType) and home_of(value) is Home.USER
            if is_followed and _REACHES_ANY_MEMBER.isdisjoint(names):
                if id(vars(value)) not in met:
                    self._visit_named(vars(value), names, met)
            elif isinstance(value, _SETTINGS):
                self.visit_all(name, value)
            else:
                state = self.digest_apart(value)
                self.surroundings[f"global {len(self.surroundings)}"] = state
            if isinstance(value, ModuleType) and home_of(value) is Home.INSTALLED:
                settings = (vars(value).get(member) for member in names)
                self.visit_all(
                    name, *(s for s in settings if isinstance(s, float | int | str | dict))
                )

    def _visit_import(self, module: str) -> None:
        """A module of the user's could only be followed by running it."""
        package = module.partition(".")[0]
        spec = importlib.util.find_spec(package) if package else None
        if spec is None or spec.origin is None:
            raise OpaqueError
        home = home_of_file(spec.origin) if spec.has_location else Home.TRUSTED
        if home is Home.USER:
            raise OpaqueError
        if home is Home.INSTALLED:
            self.visit_installed(spec.origin)

    def _note_surroundings(self, names: Iterable[str]) -> None:
        if not _READS_ENVIRONMENT.isdisjoint(names):
            self.surroundings["environment"] = sorted(os.environ.items())
        if not _READS_COMMAND_LINE.isdisjoint(names):
            self.surroundings["command line"] = sys.argv


def _is_written(name: str, member: object) -> bool:
    """Whether a member of a class or a module is its author's, and not Python's bookkeeping."""
    return isinstance(member, FunctionType) or not (name.startswith("__") or name == "_abc_impl")


@cache
def _package_digest(package: Path) -> str:
    return files_digest(sorted(package.rglob("*.py")) if package.is_dir() else [package])
