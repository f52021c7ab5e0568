name: riemann
_target_: stacnn.models.Riemann
n_filters: 4  # xDAWN filters of each class; at most half the rank of the data
C: 1.0  # inverse strength of the logistic regression's penalty
preprocessing: {l_freq: 1.0, h_freq: 24.0, sfreq: 128.0, clip: null}
