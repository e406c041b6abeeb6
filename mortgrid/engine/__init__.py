"""This package plans the steps that a config asks for, and executes them to fill a cube."""
