"""Text tables of signal: encodings, cells, columns and their meaning."""
