"""Finding what a Python function reads, for those who must tell whether it has changed."""

from types import CodeType, FunctionType


def code_facts(code: CodeType) -> tuple[object, ...]:
    """Give what decides the effect of some code, without its file or its line numbers."""
    return code.co_code, code.co_names, code.co_consts


def names_in(code: CodeType) -> list[str]:
    """List the global and attribute names in some code, and in the functions that it defines."""
    inner = (name for c in code.co_consts if isinstance(c, CodeType) for name in names_in(c))
    return [*code.co_names, *inner]


def closure_of(function: FunctionType) -> list[object]:
    """List the values of enclosing scopes. One that has no value yet raises `ValueError`."""
    return [cell.cell_contents for cell in function.__closure__ or ()]
