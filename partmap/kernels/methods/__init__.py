"""Loops that belong to one strategy."""
