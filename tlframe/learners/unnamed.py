"""XGBoost's classes, for columns that have no names.

A booster compares its columns' names and types with the matrix's in every round. On a small table,
asking the library for them takes an eighth of the round.
"""

from typing import Any

import xgboost


class _Unnamed:
    feature_names: Any = None
    feature_types: Any = None


class Booster(_Unnamed, xgboost.Booster):
    pass


class Matrix(_Unnamed, xgboost.DMatrix):
    pass
