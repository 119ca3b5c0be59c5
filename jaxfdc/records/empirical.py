"""The former place of ``curve``, until its users have moved."""

import pkgutil


def __getattr__(name: str) -> object:
    if name not in ("curve", "parse_percentiles"):
        raise AttributeError(name)
    return pkgutil.resolve_name(f"jaxfdc.study.empirical:{name}")
