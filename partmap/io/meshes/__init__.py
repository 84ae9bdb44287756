"""Meshes, read as the dual graph of their cells."""
