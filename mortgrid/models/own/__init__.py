"""Users' own models: adapters for functions and classes, and their packing for workers."""
