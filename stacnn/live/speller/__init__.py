"""The whole system on a local page: check the signal, calibrate, train and spell."""
