"""Symbols, the codes that tie stimuli to them, and stimulus schedules."""
