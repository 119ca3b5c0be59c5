"""Labelled arrays: CF time series in NetCDF and Zarr."""
