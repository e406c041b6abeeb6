"""Readers, one module for each format, that all give the mortality cube."""
