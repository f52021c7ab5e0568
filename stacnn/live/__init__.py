"""Streams, the closed loop and the stimulus page."""
