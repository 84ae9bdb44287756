"""Run tasks within a budget of threads: policies decide, one engine runs, workers isolate."""
