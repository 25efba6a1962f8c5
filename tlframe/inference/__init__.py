"""Stage 5: estimates, standard errors, intervals and tests."""
