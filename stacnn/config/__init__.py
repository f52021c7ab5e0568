"""The settings of a run: the packaged configs, and the typed spec that is made from them."""
