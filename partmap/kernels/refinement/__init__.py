"""Loops that move vertices between blocks."""
