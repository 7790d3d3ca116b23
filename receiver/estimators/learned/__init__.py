"""The estimator for a signal with no equations: a blend of predictors learned from its past."""
