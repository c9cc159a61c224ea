"""From readings as they were given to a record that an estimator can fit."""
