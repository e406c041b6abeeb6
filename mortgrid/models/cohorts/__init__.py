"""What the Poisson models of age, period and cohort share."""
