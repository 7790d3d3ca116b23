"""One package for each estimator, and the protocol that they all follow."""
