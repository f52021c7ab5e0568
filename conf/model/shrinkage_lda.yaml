name: shrinkage_lda
_target_: stacnn.models.ShrinkageLDA
shrinkage: null  # from 0 to 1; null takes the Ledoit-Wolf weight
preprocessing: {l_freq: 1.0, h_freq: 12.0, sfreq: 32.0, clip: null}
