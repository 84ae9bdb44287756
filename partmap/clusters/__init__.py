"""A real job: its nodes, cores and switches, and the files that launch it."""
