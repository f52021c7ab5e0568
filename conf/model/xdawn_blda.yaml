name: xdawn_blda
_target_: stacnn.models.XdawnBLDA
n_filters: 2  # the filters whose outputs are classified
gamma: 0.0  # shrinkage of both covariances; Ferracuti et al. take 0.8 for 64 channels
correct_overlap: true  # turn off where a baseline is subtracted from each epoch
contrast: false  # true enhances targets minus non-targets; false, as in the papers, targets alone
preprocessing: {l_freq: 1.0, h_freq: 12.0, sfreq: 32.0, clip: null}
