"""Files: one module a format, over shared decoding, tables and atomic writing."""
