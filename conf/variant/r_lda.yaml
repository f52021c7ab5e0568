# @package _global_
# ERPCCA's feature space R with LDA.
model: {feature_space: R, classifier: lda}
