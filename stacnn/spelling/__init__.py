"""From scores to symbols: evidence, stopping and language. NumPy only."""
