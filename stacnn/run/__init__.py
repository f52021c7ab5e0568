"""One run, from a resolved config to a folder of results."""
