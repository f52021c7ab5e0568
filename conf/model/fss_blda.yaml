name: fss_blda
_target_: stacnn.models.FSSBLDA
peak_range: [0.2, 0.5]  # seconds in which the response's peak is sought
weight: 1000.0  # of the functional constraint, against kurtosis
contrast: true  # the response is targets minus non-targets; false takes the targets' average
seed: 0  # of the annealing
# The half second before the stimulus is the constraint's baseline. BLDA does not see it.
preprocessing: {l_freq: 1.0, h_freq: 10.0, sfreq: 32.0, tmin: -0.5, clip: null}
