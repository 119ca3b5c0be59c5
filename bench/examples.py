"""The figures that the manual quotes of the two scripts in ``examples/``."""

import runpy

if __name__ == "__main__":
    for name in ("bucket_model", "kosugi_network"):
        runpy.run_module(f"examples.{name}", run_name="__main__")
