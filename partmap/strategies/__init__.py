"""Ways of composing backends and kernels into partitions and mappings."""
