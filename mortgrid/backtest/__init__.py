"""From a population to histories, forecasts and outputs, with no Dask and no store."""
