from jaxfdc.uncertainty.result import BAND_EXCEEDANCES, exceedances  # noqa: F401
