"""Co-partitioning of coupled simulations (Predari and Esnard)."""
