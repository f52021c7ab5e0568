# @package _global_
# ERPCCA's feature space U with an SVM.
model: {feature_space: U, classifier: svm}
