"""Print pip constraints: each lower bound of pyproject.toml, and constraints.txt for the rest."""

import re
import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
declared = chain(project["dependencies"], *project["optional-dependencies"].values())
bounds = (re.match(r"([\w-]+)(?:\[.*])?>=([\d.]+)", line.lower()) for line in declared)
oldest = {bound[1]: bound[2] for bound in bounds if bound}
# These are released in step with another package.
oldest["jaxlib"], oldest["distributed"] = oldest["jax"], oldest["dask"]

for name, version in oldest.items():
    print(f"{name}=={version}")
for line in Path("constraints.txt").read_text().splitlines():
    if line.split("==")[0] not in oldest:
        print(line)
