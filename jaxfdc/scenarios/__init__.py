"""Flow scenarios: curves and daily series with a changed average, spread and low flow."""
