# CCA between the signal and model signals (Reichert et al. 2017, 2020, 2024). See docs/cca.md.
name: erpcca
_target_: stacnn.models.erpcca.ERPCCA
model_signal: impulse  # impulse or average
contrast: true  # non-targets enter with negated model signals; false uses targets only
continuous: false  # model the unbroken signal, in which responses overlap; use no baseline

# A component is kept if it meets all three limits. The first is always kept.
n_components: 3  # null for no limit
p_value: null
min_correlation: 0.0

shrinkage: 0.0  # of the channels' covariance, from 0 to 1
best_channels: null  # refit on this many channels, those with the largest weights
feature_space: R  # R, a correlation for each component, or U, their time courses
fisher_z: false  # take atanh of the correlations
classifier: max_correlation  # or lda, svm, naive_bayes, blda, sklearn.MODULE.CLASS
classifier_options: {}  # keyword arguments of a scikit-learn classifier
sequences: true  # score a whole selection at once; false adds up the scores of its epochs

preprocessing: {l_freq: 1.0, h_freq: 12.5, sfreq: 50.0, clip: null}  # as the 2024 paper advises
