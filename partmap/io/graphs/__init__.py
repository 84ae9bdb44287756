"""Graph files: a module for each format."""
