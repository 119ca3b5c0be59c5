"""Reading the launches, the loops and XLA's own estimate of their time off a compiled program."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%\S+ = (?P<type>\(.*?\)|\S+) (?P<operation>[\w-]+)\(")
_ARRAY = re.compile(r"(?:pred|[a-z]+(?P<bits>\d+))\[(?P<shape>[\d,]*)\]")
_NO_LAUNCH = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}
_SORTED_AT_ONCE = 2048  # values, in a multiprocessor's own memory


class Stretch(NamedTuple):
    """What a program, or one turn of a loop, launches."""

    launches: int  # outside its loops
    seconds: float  # that they compute and move memory, by XLA's model of the card
    atomic_sums: int  # the launches that add floats in no set order
    loops: tuple["Loop", ...]

    @property
    def launches_with_one_turn(self) -> int:
        """With one turn of each loop within."""
        return self.launches + sum(loop.turn.launches_with_one_turn for loop in self.loops)

    def each_loop(self) -> Iterator["Loop"]:
        for loop in self.loops:
            yield loop
            yield from loop.turn.each_loop()


class Loop(NamedTuple):
    scope: str  # JAX's name for where it was traced
    turns: int | None  # None if it depends on the data, and so the host is asked at each turn
    turn: Stretch


def read_program(text: str, bandwidth: float) -> Stretch:
    """From the text of a program that was compiled with XLA's statistics of its cost model."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S))

    def stretch(*names: str) -> Stretch:
        launches, seconds, atomic_sums, loops = 0, 0.0, 0, []
        for line in (line for name in names for line in bodies[name].splitlines()):
            operation = found["operation"] if (found := _INSTRUCTION.match(line)) else "tuple"
            called = re.findall(
                r"(?:calls|to_apply|body|condition|computations)=\{?%([\w.-]+)", line
            )
            if operation == "while":
                loops.append(loop(line, *called))
            elif operation in ("call", "conditional"):
                inner = stretch(*called)
                launches, seconds = launches + inner.launches, seconds + inner.seconds
                atomic_sums += inner.atomic_sums
                loops += inner.loops
            elif operation not in _NO_LAUNCH and not operation.endswith("-done"):
                inside = "\n".join([line, *map(bodies.get, called)])
                passes = _passes_of_sort(inside)
                launches += passes
                seconds += passes * _seconds(line, found["type"], bandwidth)
                atomic_sums += _adds_atomically(inside, bodies)
        return Stretch(launches, seconds, atomic_sums, tuple(loops))

    def loop(line: str, condition: str, body: str) -> Loop:
        scope = re.search(r'op_name="(.*?)"', line)
        known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
        turn = stretch(body) if known else stretch(condition, body)
        return Loop(scope[1] if scope else "", known and int(known[1]), turn)

    return stretch(re.search(r"^ENTRY %(\S+)", text, re.M)[1])


def _seconds(line: str, result: str, bandwidth: float) -> float:
    """XLA models its own kernels. Any other is taken to read and write its result once."""
    if modelled := re.search(r'"exec_time_us":([\d.e+-]+)', line):
        return 1e-6 * float(modelled[1])
    sizes = (
        int(array["bits"] or 8) / 8 * math.prod(map(int, re.findall(r"\d+", array["shape"])))
        for array in _ARRAY.finditer(result)
    )
    return 2 * sum(sizes) / bandwidth


def _passes_of_sort(text: str) -> int:
    """XLA's model counts one pass over memory, but its bitonic sort makes several. Else it is 1."""
    sort = re.search(r"\[([\d,]+)\]\S* sort\(.*?dimensions=\{(\d+)\}", text.replace("})", "}"))
    length = int(sort[1].split(",")[int(sort[2])]) if sort else 1
    merges = max(math.ceil(math.log2(length / _SORTED_AT_ONCE)), 0)
    return 1 + merges * (merges + 3) // 2


def _adds_atomically(text: str, bodies: dict[str, str]) -> bool:
    scatters = re.findall(r"= f\d+\[[^\n]* scatter\([^\n]*?to_apply=%([\w.-]+)", text)
    return "unique_indices=true" not in text and any(" add(" in bodies[s] for s in scatters)
