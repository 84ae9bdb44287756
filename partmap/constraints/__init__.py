"""What a mapping must keep to, whatever the strategy and the objective."""
