"""Columns that label the rows rather than describe them: IDs, names and free text."""

import re

import numpy as np
import pandas as pd

from ..data.columns import most_levels

_FEWEST_ROWS = 20  # in a shorter table, a measurement can count upwards by chance
_SHORT_RUN = 100  # so many values, such as the ages 18 to 90, count rows only from 0, 1 or 1001
_MOSTLY = 0.75  # the share of steps of 1 in a row number, once some rows have been removed
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uid|pid|seqn|rownames?|identifier)$|^id[\W_]|^index$)|[a-z]I[Dd]$"
)
_TIME_NAME = re.compile(r"year|^yr$|date", re.IGNORECASE)
_RARE = "(rare)"


def numeric_id(name: str, column: pd.Series) -> str | None:
    """Why a column of whole numbers is an ID, if it is one."""
    values = column.dropna()
    if column.dtype.kind not in "if" or len(values) <= _FEWEST_ROWS or (values % 1).any():
        return None
    if _ID_NAME.search(name) and values.nunique() > len(values) / 2:
        return "is named like an ID, and hardly repeats"
    if _TIME_NAME.search(name) or not values.is_unique:
        return None
    if len(values) <= _SHORT_RUN and values.min() % _SHORT_RUN > 1:
        return None
    steps = np.diff(values.to_numpy(float))
    rising = (steps > 0).all() and (steps == 1).mean() > _MOSTLY
    shuffled = float(values.max()) - float(values.min()) + 1 == len(values)
    return "numbers the rows, like an ID" if rising or shuffled else None


def repeating_id(name: str, column: pd.Series) -> bool:
    """Whether a column seems to name subjects or places that each have several rows."""
    return bool(_ID_NAME.search(name)) and _FEWEST_ROWS < column.nunique() <= len(column) / 2


def with_rare_levels_merged(column: pd.Series) -> pd.Series:
    """Keep the commonest levels that recur. One that is seen once could never be learned."""
    counts = column.value_counts()
    kept = counts.index[counts > 1][: most_levels(int(counts.sum())) - 1]
    merged = column.astype(object).where(column.isin(kept) | column.isna(), _RARE)
    return merged.astype("category")
