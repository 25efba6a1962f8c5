"""Stage 2: the learner and the density, cross-fitted, and the initial law they give."""
