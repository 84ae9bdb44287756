"""How hard to try: thresholds, and pure functions of numbers that apply them."""
