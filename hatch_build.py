"""Builds the optional helper of `jaxfdc.curves.native`. With no C compiler, jaxfdc goes without."""

import hashlib
import os
import shlex
import subprocess
import sysconfig
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class HelperHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, object]) -> None:
        folder = Path(self.root, "jaxfdc/curves")
        source = folder / "tally.c"
        library = folder / f"tally-{hashlib.sha256(source.read_bytes()).hexdigest()[:12]}.so"
        for earlier in folder.glob("tally-*.so"):
            earlier.unlink(missing_ok=True)
        compiler = shlex.split(os.environ.get("CC") or "cc")
        try:
            # A fused multiplication and addition would round otherwise than NumPy does.
            exact = "-O3", "-std=c99", "-ffp-contract=off", "-fno-math-errno"
            # The same memory holds flows as doubles, and as the integers by which they are sorted.
            flags = *exact, "-fno-strict-aliasing", "-shared", "-fPIC"
            subprocess.run([*compiler, *flags, source, "-lm", "-o", library], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"jaxfdc will prepare flows with NumPy: {error}")
            return
        if version != "editable":
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            artifacts = [library.relative_to(self.root).as_posix()]
            build_data.update(artifacts=artifacts, pure_python=False, tag=f"py3-none-{platform}")
