"""One module for each of the five papers. Its `figures` sets ours beside the published ones."""
