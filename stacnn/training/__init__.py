"""Fitting one model to one set of training epochs."""
