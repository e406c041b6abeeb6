"""How accurate the methods are. `python -m benchmarks.evidence` writes the tables into the docs."""
