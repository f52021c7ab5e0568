"""Figures, tables, TensorBoard and HTML."""
