"""This package turns a population into histories, forecasts and outputs, without Dask or stores."""
