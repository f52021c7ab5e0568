"""Markers and event tables, and the stimuli, codes and selections that they describe."""
