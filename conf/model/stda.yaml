name: stda
_target_: stacnn.models.STDA
n_components: 2  # spatial, and as many temporal
max_sweeps: 200  # the most alternations between space and time
shrinkage: 0.05  # of the scatter matrices; the paper has 0
preprocessing: {l_freq: 1.0, h_freq: 12.0, sfreq: 32.0, clip: null}
