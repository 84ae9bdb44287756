"""Meshes, read as the dual graph of their cells.

Whatever loads Numba or SciPy is imported late: the process of a library's reader needs neither.
"""
