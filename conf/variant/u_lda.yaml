# @package _global_
# ERPCCA's feature space U with LDA.
model: {feature_space: U, classifier: lda}
