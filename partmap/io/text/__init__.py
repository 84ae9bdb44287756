"""What all text formats share: decoding, rows, tables and atomic writing."""
