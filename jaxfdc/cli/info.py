"""`jaxfdc info`."""


def info() -> int:
    """Show the versions, the devices that JAX sees, how records are prepared, and the cache.

    Example: `jaxfdc info`
    """
    from jaxfdc.batching.cache import describe_cache
    from jaxfdc.batching.machine import describe_machine

    for name, value in (describe_machine() | {"compile cache": describe_cache()}).items():
        print(f"{name:<14}{value}")
    return 0
