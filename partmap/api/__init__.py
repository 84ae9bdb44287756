"""The public functions, and the pipeline that they share."""
