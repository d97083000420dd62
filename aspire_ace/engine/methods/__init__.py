"""The estimators of contrast: the default and those of the paper."""
