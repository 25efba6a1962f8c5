"""Stage 3: the law, estimands as functions of it, and their influence functions."""
