"""Users' own models, by scikit-learn's rules: what one is, how to copy it and how to fit it."""

from .fitting import fit_estimator
from .inspection import classifies, is_frozen, learner_name
from .notes import doubts, remarks

__all__ = ["classifies", "doubts", "fit_estimator", "is_frozen", "learner_name", "remarks"]
