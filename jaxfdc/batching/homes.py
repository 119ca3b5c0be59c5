"""Telling whose code something is, by the place of its file. Any module can bear any name."""

import os
import sys
import sysconfig
from enum import Enum, auto
from functools import cache, reduce
from pathlib import Path
from types import FunctionType, ModuleType

import jaxfdc

PACKAGE = Path(jaxfdc.__file__).parent
# Kernels call these, so their versions are part of the key.
LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "blackjax", "optax")
_INSTALLED = ("site-packages", "dist-packages")
_HEAP_TYPE = 1 << 9  # the flag of any class that a `class` statement made


class Home(Enum):
    """Where some code comes from."""

    OURS = auto()
    TRUSTED = auto()  # Python itself, or one of the `LIBRARIES`
    INSTALLED = auto()  # any other package
    USER = auto()  # a script, a module beside it, a notebook or `eval`


def home_of(code: FunctionType | type | ModuleType) -> Home:
    """Tell where a function, a class or a module was written."""
    if isinstance(code, FunctionType):
        return home_of_file(code.__code__.co_filename)
    if isinstance(code, ModuleType):
        if code.__name__ in sys.builtin_module_names and sys.modules.get(code.__name__) is code:
            return Home.TRUSTED
        return home_of_file(file_of(code))
    if (module := module_holding(code)) is not None:
        return home_of(module)
    return Home.USER if code.__flags__ & _HEAP_TYPE else Home.TRUSTED


@cache
def home_of_file(file: str) -> Home:
    """Tell whose a file of code is."""
    if file.startswith("<frozen "):
        return Home.TRUSTED
    if not os.path.isabs(file):  # noqa: PTH117
        return Home.USER
    if _is_in(file, PACKAGE):
        return Home.OURS
    packages = (getattr(sys.modules.get(name), "__path__", ()) for name in LIBRARIES)
    if any(_is_in(file, folder) for folders in packages for folder in folders):
        return Home.TRUSTED
    if installed_package(file) is not None:
        return Home.INSTALLED
    return Home.TRUSTED if _is_in(file, sysconfig.get_path("stdlib")) else Home.USER


def file_of(module: ModuleType) -> str:
    """Give a module's file, or for a part of a compiled module that of the whole."""
    parent = sys.modules.get(module.__name__.rpartition(".")[0])
    return vars(module).get("__file__") or ("" if parent is None else file_of(parent))


def installed_package(file: str) -> Path | None:
    """Give the folder of the installed package that a file is in, or the file if it is alone."""
    path = Path(file)
    return next((place for place in (path, *path.parents) if place.parent.name in _INSTALLED), None)


def module_holding(value: object) -> ModuleType | None:
    """Find the module that holds this very object under the object's own name."""
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    if not isinstance(name, str):
        return None
    stated = sys.modules.get(str(getattr(value, "__module__", None)))
    if reduce(lambda owner, part: getattr(owner, part, None), name.split("."), stated) is value:
        return stated
    # A ufunc names no module, and `jax.Array` a wrong one.
    others = map(sys.modules.get, ("jax", "jax.numpy", "numpy", "scipy.special"))
    last = name.rpartition(".")[2]
    return next((module for module in others if module and vars(module).get(last) is value), None)


def _is_in(file: str, folder: str | Path) -> bool:
    return file.startswith(f"{folder}{os.sep}")
