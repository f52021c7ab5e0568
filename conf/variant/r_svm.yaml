# @package _global_
# ERPCCA's feature space R with an SVM.
model: {feature_space: R, classifier: svm}
