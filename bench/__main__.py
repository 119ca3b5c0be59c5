"""Run the benchmarks: ``python -m bench`` for all, or ``python -m bench fitting scaling``."""

import argparse
import multiprocessing
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from importlib import metadata

from bench.common import FAILED, output_folder, time_once
from bench.tabulate import table_of
from jaxfdc.batching.machine import describe_machine

TOPICS = (
    "first_call",
    "fitting",
    "peers",
    "stages",
    "host_share",
    "accelerator",
    "command",
    "national",
    "national_limits",
    "few_ties",
    "scaling",
    "memory",
    "long_tables",
    "reading",
    "differentiable",
    "scenarios",
    "correction",
    "uncertainty",
    "tails",
    "ungauged",
    "extension",
    "change",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(TOPICS)}")
    topics = parser.parse_args().topics or TOPICS
    if unknown := set(topics) - set(TOPICS):
        parser.error(f"no benchmark {unknown.pop()!r}; choose from {', '.join(TOPICS)}")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # a topic has its own process
    machine = "\n".join(f"- {name}: {value}" for name, value in describe_machine().items())
    print(machine, flush=True)
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    os.environ["PYTHONWARNINGS"] = "ignore::UserWarning"  # such as those on the gauges
    has_failed = False
    for topic in topics:
        # A fresh process and cache, so that no topic finds kernels compiled or memory taken.
        with tempfile.TemporaryDirectory() as cache:
            os.environ["JAXFDC_CACHE"] = cache
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                table, seconds = time_once(process.submit(table_of, topic).result)
        section = f"\n## {topic}\n\n{table}\n\nThis took {seconds:.0f} s."
        print(section, flush=True)
        path = output_folder() / f"{topic}-jax-{metadata.version('jax')}.md"
        path.write_text(f"{machine}\n{section}\n", encoding="utf-8")
        has_failed |= FAILED in table
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
