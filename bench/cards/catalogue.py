"""The cards that are compiled for, with their makers' figures."""

import os
from functools import cache
from importlib import util
from typing import NamedTuple

import jax
from jax.experimental.topologies import get_topology_desc


class Card(NamedTuple):
    name: str
    capability: tuple[int, int]
    multiprocessors: int
    gigahertz: float
    threads: int  # that a multiprocessor holds
    shared_kb: int  # of a multiprocessor
    cache_mb: int
    memory_gb: int
    bandwidth: float  # in bytes a second
    is_modelled: bool  # whether XLA has the tables to estimate the time of its kernels


CARDS = (
    Card("H100 SXM", (9, 0), 132, 1.98, 2048, 228, 50, 80, 3.35e12, is_modelled=True),
    Card("RTX 4090", (8, 9), 128, 2.52, 1536, 100, 72, 24, 1.008e12, is_modelled=False),
)


def use_packaged_toolkit() -> None:
    """Show XLA the assembler that pip installed. It must come before JAX starts."""
    (folder,) = util.find_spec("nvidia.cuda_nvcc").submodule_search_locations
    flags = os.environ.get("XLA_FLAGS", "")
    os.environ["XLA_FLAGS"] = f"--xla_gpu_cuda_data_dir={folder} {flags}"


@cache
def sharding_on(card: Card) -> jax.NamedSharding:
    """What an argument needs for its program to be compiled for this card."""
    major, minor = card.capability
    figures = {
        "core_count": card.multiprocessors,
        "fpus_per_core": 128,
        "clock_rate_ghz": card.gigahertz,
        "threads_per_warp": 32,
        "threads_per_block_limit": 1024,
        "threads_per_core_limit": card.threads,
        "block_dim_limit_x": 2**31 - 1,
        "block_dim_limit_y": 2**16 - 1,
        "block_dim_limit_z": 2**16 - 1,
        "registers_per_block_limit": 2**16,
        "registers_per_core_limit": 2**16,
        "shared_memory_per_block": 48 << 10,
        "shared_memory_per_block_optin": card.shared_kb - 1 << 10,
        "shared_memory_per_core": card.shared_kb << 10,
        "l2_cache_size": card.cache_mb << 20,
        "device_memory_size": card.memory_gb << 30,
        "memory_bandwidth": int(card.bandwidth),
    }
    fields = " ".join(f"{name}: {value}" for name, value in figures.items())
    description = (
        f'platform_name: "CUDA" device_description_str: "{card.name}" gpu_device_info {{ '
        f"cuda_compute_capability {{ major: {major} minor: {minor} }} {fields} }}"
    )
    devices = get_topology_desc(
        platform="cuda", target_config=description, topology="1x1x1"
    ).devices
    return jax.NamedSharding(jax.sharding.Mesh(devices, "card"), jax.P())
