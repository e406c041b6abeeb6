"""The producers of mortality data whose tables have a fixed layout, each in a module of its own.

A module says only what its producer's tables leave unsaid. The reader of tables does the rest.
"""
