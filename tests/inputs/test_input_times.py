"""Dates and times are the same numbers in every form, and come back in the form that they had."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from messy_tables import assert_near, fit, row

from tlframe.data.containers import rebuild
from tlframe.data.table import read_table

DATES = pd.Series(pd.date_range("2024-01-01", periods=60)).mask(lambda it: it.index == 3)
DAYS = np.where(DATES.isna(), np.nan, 19_723 + np.arange(60))
LAYOUTS = ["%F", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%FT%TZ"]
FORMS = {
    "datetime": DATES,
    "seconds": DATES.astype("datetime64[s]"),
    "zoned": DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "objects": DATES.dt.date,
    "arrow": DATES.astype("timestamp[us][pyarrow]").astype("date32[pyarrow]"),
    "periods": DATES.dt.to_period("D"),
    "durations": DATES - pd.Timestamp(0),
    "polars": pl.from_pandas(DATES).cast(pl.Date),
    "polars zoned": pl.from_pandas(DATES).dt.replace_time_zone("UTC"),
    **{layout: DATES.dt.strftime(layout) for layout in LAYOUTS},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_days_and_is_rebuilt_as_it_was(form):
    table = read_table(FORMS[form])
    (column,) = table.columns
    np.testing.assert_array_equal(column.values, DAYS)
    assert "on the time line" in table.remarks[0]
    redrawn = np.array([DAYS[9] + 0.4, np.nan, DAYS[-1] + 5, DAYS[0] - 5])
    found = rebuild(table.container, np.arange(4), {0: (column, redrawn)})
    assert found.equals(rebuild(table.container, np.array([9, 3, 59, 0]), {}))


@pytest.mark.parametrize(
    ("cells", "days"),
    [
        (["06:00", "18:00"], [0.25, 0.75]),
        (["12:00 AM", "6:00 PM"], [0, 0.75]),
        (pd.to_datetime(["2020-01-01 06:00", "2020-01-01 18:00"]).time, [0.25, 0.75]),
        (["1/13/1970 6:00 PM", "1/2/1970 12:00 AM"], [12.75, 1]),
        (["1970Q1", "1970Q2"], [0, 90]),
        (["1970-01", "1970-02"], [0, 31]),
        (["Jan 1970", "February 1970"], [0, 31]),
    ],
)
def test_clocks_months_and_quarters(cells, days):
    np.testing.assert_allclose(read_table(pd.Series(cells)).columns[0].values, days)


@pytest.mark.parametrize(
    "cells",
    [
        ["10-19", "20-29"],
        ["1.2.3", "1.10.0"],
        ["May", "June"],
        ["2011-12", "2012-13", "2013-14"],
        ["Marketing 2020", "Decision 2021"],
        ["", " "],
        pd.Categorical(["2024-01-01", "2024-02-01"]),
    ],
)
def test_other_text_stays_levels(cells):
    table = read_table(pd.Series(cells))
    assert table.columns[0].categorical and not table.remarks


def test_a_few_ambiguous_dates_are_levels_with_a_remark():
    table = read_table(pd.Series(["01/02/2024", "01/03/2024"]))
    assert table.columns[0].categorical and "day may be the month" in table.remarks[0]


def test_the_importance_of_a_trend():
    rng = np.random.default_rng(0)
    days = rng.permutation(300)
    X = pd.DataFrame({"day": pd.to_datetime(days, unit="D"), "z": rng.normal(size=300)})
    result = fit(X, days / 50 + rng.normal(size=300), features="day", density="linear")
    assert_near(row(result), 2 * np.var(days / 50))
    assert not result.warnings
