# CCA between the signal and model signals (Reichert et al. 2017, 2020, 2024). See docs/cca.md.
name: erpcca
_target_: stacnn.models.ERPCCA
model_signal: impulse  # impulse or average
contrast: auto  # true negates the model signals of non-targets; auto does if over 40% are targets
balance: true  # scale the non-targets' signals so that the response common to both cancels
centre: true  # give each wave a mean of zero; has no effect on the continuous form
continuous: false  # model the unbroken signal, in which responses overlap; use no baseline

# A component is kept if it meets all three limits. The first is always kept.
n_components: 3  # the most components to keep; null for no limit
p_value: null  # keep those whose chi-squared test is below this
min_correlation: 0.0  # keep those that reach this canonical correlation

shrinkage: 0.0  # of the channels' covariance, from 0 to 1
best_channels: null  # refit on this many channels, those with the largest weights
feature_space: R  # R, a correlation for each component, or U, their time courses
fisher_z: false  # take atanh of the correlations
classifier: max_correlation  # or lda, svm, naive_bayes, blda, sklearn.MODULE.CLASS
classifier_options: {}  # keyword arguments of a scikit-learn classifier
sequences: true  # score a whole selection at once; false adds up the scores of its epochs

preprocessing:  # the 2024 paper's, for the matrix speller
  l_freq: 0.5
  h_freq: 30.0
  sfreq: 64.0
  baseline: [-0.116, 0.0]
  clip: null
