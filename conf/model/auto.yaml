# The recommended decoder: a blend of a matched filter, covariances and band power. See docs/models.md.
name: auto
_target_: stacnn.models.Auto
max_sfreq: 64.0  # faster epochs are resampled to this; raise it together with data.h_freq
preprocessing: {l_freq: 0.5, h_freq: 24.0, sfreq: 64.0, clip: 3.0}
