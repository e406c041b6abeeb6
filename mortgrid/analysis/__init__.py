"""Scores, regimes, rankings and recommendations: a validation cube in, xarray out."""
