"""Both cubes on disk: their schemas, format versions, chunk writes and completion records."""
