"""What every estimator is built from: variables, factors, losses, least squares and the tuning."""
