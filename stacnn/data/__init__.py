"""From recordings to epochs, folds and batches."""
