# @package _global_
# ERPCCA's feature space R with naive Bayes.
model: {feature_space: R, classifier: naive_bayes}
