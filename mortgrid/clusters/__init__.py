"""Dask clusters of each kind, and the loop that keeps their workers busy."""
