"""The config's keys and defaults, and the models that it names."""
