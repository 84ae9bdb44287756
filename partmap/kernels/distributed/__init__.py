"""Loops for a graph whose rows are spread over ranks."""
