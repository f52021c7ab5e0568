# @package _global_
# ERPCCA's feature space R with maximum correlation.
model: {feature_space: R, classifier: max_correlation}
