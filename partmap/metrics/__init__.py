"""Measures of a partition or mapping, computed from the true weights."""
