"""Regression models: the default stack, and the learners that have names."""
