# No callback but those that training.patience and training.monitor ask for.
