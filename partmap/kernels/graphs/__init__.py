"""Loops that build, survey, split and coarsen graphs."""
