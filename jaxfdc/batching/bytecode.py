"""Finding what a Python function reads, for those who must tell whether it has changed."""

import dis
import re
from collections.abc import Iterator
from types import CodeType, FunctionType


def code_facts(code: CodeType) -> tuple[object, ...]:
    """Give what decides the effect of some code, without its file or its line numbers."""
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return code.co_code, code.co_names, code.co_consts, arguments


def names_in(code: CodeType) -> list[str]:
    """List the global and attribute names in some code, and in the functions that it defines."""
    return list(dict.fromkeys(name for own in _with_inner(code) for name in own.co_names))


def names_in_queries(code: CodeType) -> list[str]:
    """List the names that pandas would look up for a text such as ``"flow > @limit"``."""
    texts = (text for own in _with_inner(code) for text in own.co_consts if isinstance(text, str))
    return [name for text in texts for name in re.findall(r"@(\w+)", text)]


def imports_in(code: CodeType) -> list[str]:
    """List the modules that some code imports as it runs."""
    steps = (step for own in _with_inner(code) for step in dis.get_instructions(own))
    return [step.argval for step in steps if step.opname == "IMPORT_NAME"]


def closure_of(function: FunctionType) -> list[object]:
    """List the values of enclosing scopes. One that has no value yet raises `ValueError`."""
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)
