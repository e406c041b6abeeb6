"""Forecasting models, one module each, and the jump-off rules. Arrays only."""
