"""The sources of uncertainty from which prediction intervals are built."""
