"""The mechanism of the search. It reads a configuration from `partmap.tuning`."""
