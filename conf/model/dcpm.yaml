name: dcpm
_target_: stacnn.models.DCPM
n_components: null  # null takes half the rank of the data
terms: [1, 2]  # 1 correlation, 2 distance, 3 to 5 the canonical correlation terms
preprocessing: {l_freq: 1.0, h_freq: 12.0, sfreq: 64.0, clip: null}
