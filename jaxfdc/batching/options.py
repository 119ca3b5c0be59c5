"""Setting how hard XLA works on a kernel for the CPU, where compiling can outlast running."""

from collections.abc import Callable
from typing import TypeVar

import jax

Function = TypeVar("Function", bound=Callable)
Options = dict[str, str | int]

_USUAL: Options = {
    # Every core already has a chunk of its own. XLA's splitting of each small loop over a thread
    # pool then only adds hand-overs, which doubles the cost of a fit. And a loop that is hoisted
    # into one function is compiled on one core.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,small-while-loop-hoisting",
    # Higher levels take longer to compile these kernels, and do not make them faster.
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
    # Sums that are handed to YNNPACK fall out of XLA's fused loops, which slows a fit severalfold.
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_LIGHT: Options = {}
_BRIEF: Options = {"xla_backend_optimization_level": 0}
if jax.__version_info__ < (0, 11):
    # The older emitters take half as long, more so in few parts. They turn a scatter into a small
    # loop, which must be hoisted to be quick. Loops that work in place run half as fast.
    _LIGHT = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_parallel_codegen_split_count": 3,
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    }
    _BRIEF |= {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 1}


def cpu_options(function: Callable) -> Options:
    """Give XLA's options for a kernel, with those that it was marked with."""
    return _USUAL | getattr(function, "cpu_options", {})


def briefly_run(function: Function) -> Function:
    """Mark a kernel that has too little work to repay optimising its code."""
    function.cpu_options = _BRIEF  # type: ignore[attr-defined]
    return function


def lightly_run(function: Function) -> Function:
    """Mark a kernel that needs optimising, but runs for far less time than it compiles."""
    function.cpu_options = _LIGHT  # type: ignore[attr-defined]
    return function
