"""What is read from a forecast and from what was observed: one module for each output."""
