"""The model protocol, and one module for each model. What models share is in subpackages."""
