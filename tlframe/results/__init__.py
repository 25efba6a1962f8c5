"""Stage 6: the result, with its comparisons, displays and files."""
