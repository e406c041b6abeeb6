"""From a config and data to a finished cube: the plan, its steps, and their execution."""
