"""ENHANCE (Siguenza-Torres et al.): refine a partition against a cost model."""
