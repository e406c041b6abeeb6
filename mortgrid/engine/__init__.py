"""From a config to a validation cube: the plan, its tasks, and the cluster that runs them."""
