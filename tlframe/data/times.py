"""Dates, times of day and durations, in any dtype or as text, as numbers of days."""

import calendar
import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from pandas.api import types

from ..errors import TlframeError

_DAY = np.timedelta64(1, "D")
_SAMPLE = 50  # enough distinct cells to tell dates from other text
_ISO = r"\d{4}-\d\d(-\d\d([ T]\d.*)?)?"
_CLOCK = r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))? ?([AaPp][Mm])?"
_DAY_AND_CLOCK = r"^(.*?)(?:,?[ T:](\d{1,2}:\d\d.*))?$"
_MONTH = f"(?i:{'|'.join([*calendar.month_name[1:], *calendar.month_abbr[1:], 'sept'])})"
# Layouts, once every run of separators is one space. Two of digits alone may both fit a column.
_LAYOUTS = {
    r"\d{4}([-/.])\d\d?\1\d\d?": ["%Y %m %d"],
    r"\d\d?\. ?\d\d?\. ?\d{4}": ["%d %m %Y"],
    r"\d\d\.\d\d\.\d\d": ["%d %m %y"],
    r"\d\d?([-/])\d\d?\1\d{4}": ["%d %m %Y", "%m %d %Y"],
    r"\d\d?([-/])\d\d?\1\d\d": ["%d %m %y", "%m %d %y"],
    r"\d\d?[-/ ]?MONTH[-/ ]?\d{4}": ["%d %b %Y"],
    r"\d\d?[-/ ]?MONTH[-/ ]?\d\d": ["%d %b %y"],
    r"MONTH\.? \d\d?,? \d{4}": ["%b %d %Y"],
    r"MONTH[- ]\d{4}": ["%b %Y"],
    r"\d{4}[- ]MONTH": ["%Y %b"],
}
_QUARTER = r"(\d{4})[- ]?Q([1-4])"


class UnclearDates(TlframeError):
    """Text that holds dates, but that cannot be read without a guess."""

    def __init__(self, reason: str, strays: Sequence[str] = ()) -> None:
        super().__init__(reason)
        self.strays = list(strays)  # the cells that are no dates


def as_days(series: pd.Series) -> np.ndarray | None:
    """Days since 1970, or the days that a duration lasts. None if the series holds no times."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return None
    kind = types.infer_dtype(series if series.dtype != object else series.dropna())
    if kind == "period":
        times = pd.Series(pd.PeriodIndex(series).to_timestamp())
    elif kind == "time":
        times = _clock(series.astype(object).map(lambda t: t.isoformat()[:8], na_action="ignore"))
    elif series.dtype.kind == "m" or kind in ("timedelta", "timedelta64"):
        times = pd.to_timedelta(series)
    elif series.dtype.kind == "M" or kind in ("date", "datetime", "datetime64"):
        times = pd.to_datetime(series, utc=True).dt.tz_localize(None)
    elif kind != "string" or (times := parse_times(series)) is None:
        return None
    if times.dtype.kind == "m":
        return times.astype("timedelta64[us]").to_numpy() / _DAY
    return (times.astype("datetime64[us]").to_numpy() - np.datetime64("1970-01-01")) / _DAY


def parse_times(text: pd.Series, day_first: bool | None = None) -> pd.Series | None:
    """Text as dates or as durations, or None if most of it is neither."""
    codes, distinct = pd.factorize(text)
    cells = pd.Series(np.asarray(distinct, dtype=object)).str.strip()
    sample = cells[cells != ""][:_SAMPLE]
    parsers = [each for each in _parsers(sample, day_first) if each(sample).notna().mean() > 0.5]
    if not parsers:
        return None
    best, *others = sorted((parse(cells) for parse in parsers), key=lambda each: -each.count())
    if len(strays := cells[best.isna() & (cells != "")]):
        raise UnclearDates(f"holds dates or times, but also {strays.iloc[0][:40]!r}", strays)
    for other in others:
        if other.count() == best.count() and not other.equals(best):
            example = cells[best.notna() & (best != other)].iloc[0]
            raise UnclearDates(f"holds dates such as {example!r}, whose day may be the month")
    return best.reindex(codes).set_axis(text.index)


def _parsers(sample: pd.Series, day_first: bool | None) -> list[Callable[[pd.Series], pd.Series]]:
    """The ways to read text that has the shape of most of the sample."""

    def mostly(pattern: str, cells: pd.Series = sample) -> bool:
        shape = re.compile(pattern.replace("MONTH", _MONTH))
        return sum(bool(shape.fullmatch(cell)) for cell in cells) > len(cells) / 2

    if mostly(_ISO):
        return [_iso]
    if mostly(_QUARTER):
        return [_quarter]
    if mostly(_CLOCK):
        # Beside 1:02:10, the cell 59:30 would be minutes and seconds.
        return [_clock] if sample.str.count(":").nunique() == 1 else []
    days = sample.str.extract(_DAY_AND_CLOCK, flags=re.DOTALL)[0]
    layouts = next((each for shape, each in _LAYOUTS.items() if mostly(shape, days)), [])
    if len(layouts) > 1 and day_first is not None:
        layouts = [layouts[0 if day_first else 1]]
    return [partial(_laid_out, layout=layout) for layout in layouts]


def _iso(cells: pd.Series) -> pd.Series:
    return pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)


def _quarter(cells: pd.Series) -> pd.Series:
    def first_month(match: re.Match[str]) -> str:
        return f"{match[1]}-{3 * int(match[2]) - 2:02}"

    return _iso(cells.str.replace(f"^{_QUARTER}$", first_month, regex=True))


def _clock(cells: pd.Series) -> pd.Series:
    fields = cells.astype(object).str.extract(f"^{_CLOCK}$")
    hours, minutes, seconds = (fields[j].astype(float) for j in range(3))
    afternoon = fields[3].isin(["PM", "pm", "Pm"])
    hours = hours.where(fields[3].isna(), hours % 12 + 12 * afternoon)
    return pd.to_timedelta(3600 * hours + 60 * minutes + seconds.fillna(0), unit="s")


def _laid_out(cells: pd.Series, layout: str) -> pd.Series:
    fields = cells.str.extract(_DAY_AND_CLOCK, flags=re.DOTALL)
    days = fields[0].str.findall(r"\d+|(?<![A-Za-z])[A-Za-z]{3}").str.join(" ")
    return pd.to_datetime(days, format=layout, errors="coerce") + _clock(fields[1].fillna("0:00"))
