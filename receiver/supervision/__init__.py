"""What watches over an estimator: the lock detector, restarts, and bounds on γ."""
