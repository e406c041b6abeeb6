"""What several models share: fitting, smoothing and time series, on plain arrays."""
