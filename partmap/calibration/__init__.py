"""Measure the figures of a machine, and find its switches."""
