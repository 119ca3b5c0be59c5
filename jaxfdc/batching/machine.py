"""Describing what this machine and this installation have."""

import os
import platform
import re
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import metadata, util
from itertools import takewhile
from pathlib import Path

import jax
from jax import Device

import jaxfdc
from jaxfdc.batching.devices import lacks_float64, on_accelerator, wanted_devices
from jaxfdc.batching.homes import LIBRARIES
from jaxfdc.batching.settings import current_settings, using
from jaxfdc.curves import native
from jaxfdc.errors import JaxfdcError
from jaxfdc.threads import core_count

_EXTRAS = {"netcdf": "netCDF4", "excel": "openpyxl", "cluster": "distributed", "remote": "aiohttp"}
# Of /proc/cpuinfo, what decides the instructions that a processor has and is tuned for.
_IDENTITY = re.compile(r"vendor_id|cpu|cpu family|model|model name|flags|Features|CPU .*|isa")
# JAX's settings that change a program, beyond those that make it trace again.
_COMPILING = re.compile(r"optimiz|fitting|prng")


def describe_machine() -> dict[str, str]:
    """List the versions, the devices and the extras, for `jaxfdc info`."""
    libraries = ("jax", "jaxlib", "numpy", "scipy", "pandas")
    extras = [extra for extra, module in _EXTRAS.items() if util.find_spec(module)]
    processor = _cpuinfo().get("model name") or platform.processor() or "unknown"
    return {
        "jaxfdc": jaxfdc.__version__,
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "libraries": ", ".join(f"{name} {_version(name)}" for name in libraries),
        "extras": ", ".join(extras) or "none",
        "processor": f"{processor}, {core_count()} cores",
        **_describe_devices(),
        "preparation": native.describe(),
    }


def describe_compiler(device: Device) -> tuple[object, ...]:
    """List all but the program that decides which machine code XLA makes for such a device."""
    settings = sorted(item for item in jax.config.values.items() if _COMPILING.search(item[0]))
    chip = device.device_kind, getattr(device, "compute_capability", None)
    return _installation(), device.client.platform_version, chip, settings


def _describe_devices() -> dict[str, str]:
    """Those that a large job would take."""
    with using(replace(current_settings(), repays_gpu=True)):
        try:
            devices = wanted_devices()
            plan = "device" if on_accelerator() else "host"
        except JaxfdcError as error:
            return {"backend": "none", "devices": str(error)}
    names = ", ".join(f"{d.platform}:{d.id} ({d.device_kind})" for d in devices)
    if (why_not := lacks_float64(devices[0])) is not None:
        names += f", which cannot compute in float64 ({why_not}), so the CPU is used"
    return {"backend": devices[0].platform, "devices": names, "plan": plan}


@cache
def _installation() -> tuple[object, ...]:
    """Read once, as XLA reads its flags. The host's name stands in for unknown features."""
    features = sorted(item for item in _cpuinfo().items() if _IDENTITY.fullmatch(item[0]))
    flags = [os.environ.get(name, "") for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    system = platform.system(), platform.machine(), features or platform.uname()
    return [_version(name) for name in LIBRARIES], flags, system


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "absent"


def _cpuinfo() -> dict[str, str]:
    """What Linux says of the first core."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        pairs = (line.partition(":") for line in takewhile(str.strip, lines))
        return {name.strip(): value.strip() for name, _, value in pairs}
    return {}
