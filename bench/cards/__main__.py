"""Compile each study's device kernels for real cards, with none present.

It fails if a kernel does not compile, takes more memory than its batch was sized for, or has too
many launches in a round of the solver. It also estimates each card's time.
"""

import argparse
import os
import sys
import warnings
from functools import partial

# Before JAX starts. The kernels of this run count their loops, so they are not worth keeping.
os.environ |= {"JAX_PLATFORMS": "cpu", "JAXFDC_CACHE": "off", "TF_CPP_MIN_LOG_LEVEL": "3"}

from bench.cards.cases import CASES
from bench.cards.catalogue import CARDS, Card, use_packaged_toolkit
from bench.cards.checks import Compiled, Seconds, compile_for, faults, name_of
from bench.cards.programs import Stretch
from bench.cards.tracing import Use, labelled_loops, uses_of
from bench.common import synthetic_gauges
from jaxfdc.threads import core_count, in_threads

_HEADER = (
    *("kernel", "calls", "compiling", "MB", "of its allowance"),
    *("atomic sums", "estimated ms", "launches"),
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.cards", description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--gauges", type=int, default=128, help="in a batch, up to 1,024")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no case {unknown.pop()!r}; choose from {', '.join(CASES)}")
    use_packaged_toolkit()
    warnings.simplefilter("ignore")
    flows, failures = synthetic_gauges(options.gauges), []
    done: dict[tuple[Card, str], Compiled] = {}  # the studies share the kernels of the fit
    for case in options.cases or CASES:
        uses = uses_of(partial(CASES[case], flows))
        with labelled_loops():
            for card in CARDS:
                kernels = list(in_threads(partial(_compiled, done, card), uses, core_count(), 4))
                _show(case, card, kernels)
                for kernel in kernels:
                    where = f"{case} on an {card.name}: {kernel.use.name}"
                    failures += [
                        f"{where} {why}" for why in faults(kernel, is_usual_fit=case == "fit")
                    ]
    print(
        "", *failures or ["All kernels compile, and keep to their memory and launches."], sep="\n"
    )
    return 1 if failures else 0


def _compiled(done: dict[tuple[Card, str], Compiled], card: Card, use: Use) -> Compiled:
    key = card, repr((use.function.func, use.function.args, use.arguments))
    if key not in done:
        done[key] = compile_for(card, use)
    return done[key]._replace(use=use)


def _show(case: str, card: Card, kernels: list[Compiled]) -> None:
    print(f"\n## {case} on an {card.name}\n")
    print(f"| {' | '.join(_HEADER)} |\n" + "| --- " * len(_HEADER) + "|")
    for kernel in kernels:
        use, program = kernel.use, kernel.program
        atomic_sums = program.atomic_sums + sum(k.turn.atomic_sums for k in program.each_loop())
        cells = (
            use.name,
            use.calls,
            f"{kernel.compile_seconds:.1f} s",
            f"{(use.taken + kernel.needed) / 1e6:.0f}",
            f"{kernel.share_of_allowed:.0%}",
            atomic_sums,
            f"{1e3 * sum(kernel.seconds):.2f}" if card.is_modelled else "",
            _launches(program, use),
        )
        print(f"| {' | '.join(map(str, cells))} |")
    if not card.is_modelled:
        return
    total = Seconds(*map(sum, zip(*(kernel.seconds for kernel in kernels), strict=True)))
    shares = ", ".join(f"{part / sum(total):.0%} {name}" for name, part in total._asdict().items())
    print(f"\nThe card's time is an estimated {1e3 * sum(total):.1f} ms: {shares}.", flush=True)


def _launches(stretch: Stretch, use: Use) -> str:
    """Such as ``5 + descend 3 x (30 + ...)``: the loops with their turns and their launches."""
    parts = [str(stretch.launches)]
    for loop in stretch.loops:
        turns = loop.turns or use.mean_turns(loop.scope)
        parts.append(f"{name_of(loop)} {turns:.3g} x ({_launches(loop.turn, use)})")
    return " + ".join(parts)


if __name__ == "__main__":
    sys.exit(main())
