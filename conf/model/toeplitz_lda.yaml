name: toeplitz_lda
_target_: stacnn.models.ToeplitzLDA
shrinkage: null  # from 0 to 1; null takes the Ledoit-Wolf weight
preprocessing: {l_freq: 0.5, h_freq: 16.0, sfreq: 40.0, clip: null}
