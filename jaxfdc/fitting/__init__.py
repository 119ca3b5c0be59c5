"""Fitting the models to flow records by least squares. Begin with `method`."""
