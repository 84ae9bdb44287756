"""Serving compiled programs: `partmap run` and the C interface. See docs/architecture.md."""
