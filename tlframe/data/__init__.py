"""Stage 1: the table, the outcome and the folds."""
