"""The manual's reference pages that are generated from the code."""
