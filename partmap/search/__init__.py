"""What strategies share: presets, solvers, levels, refining and combining."""
