"""Compiling a study's kernels for a card, and holding them to the engine's assumptions."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax

import jaxfdc
from bench.cards.catalogue import Card, sharding_on
from bench.cards.programs import Loop, Stretch, read_program
from bench.cards.tracing import Use, label_in
from jaxfdc.batching.devices import kernel_settings

MOST_LAUNCHES = 50  # for a round of the fit's solver, with one block of tiles
_SPARE_BYTES = 4e6  # for what does not grow with the gauges, which a card keeps a fifth free for
# Assumed for the estimate: the gap between two launches, and asking the host whether to go on.
LAUNCH_SECONDS, ASKING_SECONDS = 3e-6, 15e-6


class Seconds(NamedTuple):
    """An estimate of a device's time, by its cause."""

    working: float = 0  # computing, and moving its own memory
    launching: float = 0
    asking: float = 0


class Compiled(NamedTuple):
    use: Use
    program: Stretch
    needed: int  # the bytes of its results and its working arrays
    compile_seconds: float

    @property
    def share_of_allowed(self) -> float:
        return (self.use.taken + self.needed) / (self.use.allowed + _SPARE_BYTES)

    @property
    def seconds(self) -> Seconds:
        """Of all its calls."""
        return Seconds(
            *(self.use.calls * part for part in _seconds(self.program, self.use.mean_turns))
        )


def compile_for(card: Card, use: Use) -> Compiled:
    """Within ``labelled_loops``, so that the loops are named as when they were counted."""
    arguments = jax.tree.map(lambda a: a.update(sharding=sharding_on(card)), use.arguments)
    # No card is there to try the candidates of a matrix product on.
    options = {"xla_gpu_autotune_level": 0, "xla_gpu_collect_cost_model_stats": card.is_modelled}
    start = time.perf_counter()
    with kernel_settings(), jaxfdc.execution(plan="device"):
        compiled = jax.jit(use.function).lower(*arguments).compile(options)
    seconds, memory = time.perf_counter() - start, compiled.memory_analysis()
    needed = memory.output_size_in_bytes + memory.temp_size_in_bytes
    return Compiled(use, read_program(compiled.as_text(), card.bandwidth), needed, seconds)


def faults(kernel: Compiled, *, is_usual_fit: bool) -> Iterator[str]:
    """What is wrong with a kernel. The limit on launches is that of the default model."""
    if kernel.share_of_allowed > 1:
        yield f"takes {kernel.share_of_allowed:.2f} times the memory that its batch was sized for"
    if is_usual_fit and kernel.use.name == "optimise":
        rounds = [
            loop for loop in kernel.program.each_loop() if name_of(loop) == "levenberg_marquardt"
        ]
        if not rounds:
            yield "has no loop that is known as the solver's"
        for loop in rounds:
            if (launches := loop.turn.launches_with_one_turn) > MOST_LAUNCHES:
                yield f"has {launches} launches in a round of the solver, not {MOST_LAUNCHES}"


def name_of(loop: Loop) -> str:
    """The function that holds a loop, or else the last of JAX's own names for it."""
    if label := label_in(loop.scope):
        return label.partition("-")[0]
    names = [part for part in loop.scope.split("/") if part not in ("while", "body", "closed_call")]
    return (names and names[-1].partition("-")[0].rpartition("(")[2].strip("_)")) or "loop"


def _seconds(stretch: Stretch, mean_turns: Callable[[str], float]) -> Seconds:
    total = [stretch.seconds, LAUNCH_SECONDS * stretch.launches, 0.0]
    for loop in stretch.loops:
        turns = mean_turns(loop.scope) if loop.turns is None else loop.turns
        total = [
            so_far + turns * own
            for so_far, own in zip(total, _seconds(loop.turn, mean_turns), strict=True)
        ]
        total[2] += ASKING_SECONDS * (turns + 1) if loop.turns is None else 0
    return Seconds(*total)
