"""Compiled loops. Importing any of them imports Numba, so do that on first use."""
