"""Protocols, symbol decoding, metrics and statistics."""
