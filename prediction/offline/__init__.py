"""Replaying traffic through the engine without a network, and scoring predictors."""
