"""The predictors: each gives every tile's probability of being in the viewport."""
