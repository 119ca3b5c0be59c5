"""Run every study, lower each function that it compiles for CUDA, and name it.

This is a program of its own because ``jax.jit`` must be watched from before jaxfdc is imported.
"""

import functools
import re
import warnings

import jax
import numpy as np
import pandas as pd

real_jit = jax.jit
lowered = set()


def check_lowering(function, *arguments, **keywords):
    exported = jax.export.export(function, platforms=["cuda"])(*arguments, **keywords)
    targets = re.findall(r"custom_call @(\S+?)\(", exported.mlir_module())
    assert not [target for target in targets if re.search("callback|lapack", target)], targets


def watched_jit(function=None, **options):
    if function is None:
        return functools.partial(watched_jit, **options)
    jitted, origin = real_jit(function, **options), getattr(function, "func", function)
    name = f"{getattr(origin, '__module__', '')}.{getattr(origin, '__name__', '')}"
    # These are lowered as kernels or within them, whose fingerprints a wrapper would spoil.
    in_kernels = name.startswith(("jaxfdc.numerics", "jaxfdc.tails")) or options.get("keep_unused")
    if in_kernels or not name.startswith("jaxfdc."):
        return jitted

    @functools.wraps(function)
    def call(*arguments, **keywords):
        traced = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((arguments, keywords)))
        if not traced and function not in lowered:
            lowered.add(function)
            check_lowering(real_jit(function, **options), *arguments, **keywords)
            print(name)
        return jitted(*arguments, **keywords)

    return call


def watch_kernels():
    """Each must also have a fingerprint, or every process would trace it anew."""
    from jaxfdc.batching.fingerprints import fingerprint
    from jaxfdc.batching.kernels import Kernel
    from jaxfdc.fitting.method import optimise, rescue

    load = Kernel._load_or_compile

    def lower(function, *arguments):
        assert fingerprint(function), function
        check_lowering(real_jit(function), *arguments)
        print(f"{function.func.__module__}.{function.func.__name__}\n", end="")

    def watched(kernel, call):
        function = kernel.function
        shapes = [jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in call.types]
        arguments = call.tree.unflatten(shapes)
        if function.func is optimise:  # with the rescue, which few gauges need
            best = jax.eval_shape(function, *arguments)
            lower(functools.partial(rescue, *function.args), arguments[0], best)
        lower(function, *arguments)
        return load(kernel, call)

    Kernel._load_or_compile = watched


def main():
    jax.jit = watched_jit
    warnings.simplefilter("ignore")
    import jaxfdc

    watch_kernels()
    flows = jaxfdc.synthetic_flows(30, years=5)
    few = flows.iloc[:, :2]
    rng = np.random.default_rng(0)
    ranges = {"lat": (44, 47), "lon": (5, 9), "area_km2": (10, 900), "precip_mm": (500, 1500)}
    basins = pd.DataFrame({k: rng.uniform(*span, 30) for k, span in ranges.items()}, flows.columns)

    jaxfdc.fit(few, ["kosugi5", "power"]).sensitivities(0.5)
    jaxfdc.fit(few, "spline7")
    with jaxfdc.execution(plan="device"):
        jaxfdc.fit(few, ["kosugi5", "power", "spline7"])
    jaxfdc.fit_params(few.iloc[:, 0].to_numpy(), "kosugi2")
    jaxfdc.metrics.kge(1.1 * few.to_numpy().T, few.to_numpy().T)
    jaxfdc.metrics.fhv(1.1 * few.to_numpy().T, few.to_numpy().T)
    jaxfdc.kosugi_from_moments(3.0, 4.0, 0.2)
    jaxfdc.make_scenarios(few, center=0.8).series(few.columns[0])
    for sampler in ("dream", "hmc"):
        jaxfdc.sample(few, "kosugi2", sampler=sampler)
    jaxfdc.bootstrap(jaxfdc.synthetic_flows(1), "kosugi2")
    jaxfdc.fit_tails(few)
    for method in ("gp", "regression"):
        jaxfdc.regionalize(flows, basins, method=method).predict(basins)
    jaxfdc.correct(jaxfdc.krige(flows, basins, cross_validate=True), flows)


if __name__ == "__main__":
    main()
