"""Scores, regimes and robustness: a validation cube in, xarray out."""
