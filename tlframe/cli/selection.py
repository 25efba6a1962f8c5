"""From a table and the flags that name its columns to the data arguments of `tlframe.fit`."""

from argparse import Namespace
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from ..errors import TlframeError, listing, unknown
from .reader.options import Notify
from .reader.spellings import tidy
from .reader.table import Table


def select(table: Table, args: Namespace, notify: Notify) -> dict[str, Any]:
    """X, y, features, clusters and sample_weight."""
    names = list(table.columns)
    if len(names) == 1:
        raise TlframeError(
            f"The file has only one column, {names[0][:80]!r}. If it has more, give --sep."
        )
    roles = {
        flag: _column(flag, given, names)
        for flag, given in (
            ("--target", args.target),
            ("--clusters", args.clusters),
            ("--sample-weight", args.sample_weight),
        )
        if given is not None
    }
    target, clusters, weights = map(roles.get, ("--target", "--clusters", "--sample-weight"))
    excluded = dict.fromkeys(_columns("--drop", args.drop, names), "--drop")
    for flag, name in roles.items():
        if name in excluded and (excluded[name] != "--drop" or flag == "--target"):
            raise TlframeError(f"{name!r} cannot be in both {flag} and {excluded[name]}.")
        excluded[name] = flag
    chosen = _columns("--features", args.features, names)
    groups = _groups(args.group, names)
    asked = [*chosen, *(name for members in groups.values() for name in members)]
    for name in asked:
        if name in excluded:
            raise TlframeError(f"{name!r} is in {excluded[name]}, so it cannot be a feature.")

    predictors = [name for name in names if name not in excluded]
    categorical = _columns("--categorical", args.categorical, names)
    frame = table.take(
        [*roles.values(), *predictors], [*categorical, *([clusters] if clusters else [])]
    )
    frame = _complete_rows(frame, roles, args.drop_missing_target, notify)
    if empty := [name for name in predictors if name not in asked and frame[name].isna().all()]:
        notify(f"Left out {listing(empty)}: there are no values.")
        predictors = [name for name in predictors if name not in empty]
    if not predictors:
        raise TlframeError(f"No column is left to predict {target!r} from.")
    if weights and not pd.api.types.is_numeric_dtype(frame[weights]):
        raise TlframeError(f"--sample-weight needs numbers, and {weights!r} holds text.")
    features = _features(chosen, groups, predictors)

    levels = [name for name in predictors if pd.api.types.is_string_dtype(frame[name].dropna())]
    notify(
        f"Read {len(frame):,} rows, with {target!r} as the outcome and {len(predictors):,} other"
        f" column{'s' * (len(predictors) != 1)}."
        + (f" These are text: {listing(levels)}." if levels else "")
    )
    return {
        "X": frame[predictors],
        "y": frame[target],
        "features": features,
        "clusters": frame[clusters].cat.codes.to_numpy() if clusters else None,
        "sample_weight": frame[weights].to_numpy(float) if weights else None,
    }


def _match(given: str, names: Sequence[str]) -> str | None:
    """The column of that name, or the only one that differs from it just in letter case."""
    given = tidy(given)
    if given in names:
        return given
    alike = [name for name in names if name.casefold() == given.casefold()]
    return alike[0] if len(alike) == 1 else None


def _column(flag: str, given: str, names: Sequence[str]) -> str:
    if (name := _match(given, names)) is None:
        raise unknown(f"{flag} column", given, names)
    return name


def _columns(flag: str, lists: Iterable[str], names: Sequence[str]) -> list[str]:
    """Split lists at their commas, except where a comma is part of a column's name."""
    most_pieces = max(name.count(",") for name in names) + 1
    found = []
    for text in lists:
        pieces = text.split(",")
        while pieces:
            lengths = range(min(most_pieces, len(pieces)), 1, -1)
            n = next((n for n in lengths if _match(",".join(pieces[:n]), names)), 1)
            if given := ",".join(pieces[:n]).strip():
                found.append(_column(flag, given, names))
            del pieces[:n]
    return list(dict.fromkeys(found))


def _groups(specifications: Iterable[str], names: Sequence[str]) -> dict[str, list[str]]:
    groups = {}
    for text in specifications:
        label, _, members = (part.strip() for part in text.partition("="))
        if not label or not members.strip(", "):
            raise TlframeError(f"--group takes NAME=A,B and was given {text!r}.")
        if label in groups:
            raise TlframeError(f"Two groups are called {label!r}. Give each --group its own name.")
        groups[label] = _columns("--group", [members], names)
    return groups


def _features(
    chosen: list[str], groups: dict[str, list[str]], predictors: list[str]
) -> list[str] | dict[str, list[str]] | None:
    """The groups, beside the chosen columns or else beside every column that is in no group."""
    if not groups:
        return chosen or None
    grouped = {name for members in groups.values() for name in members}
    singles = chosen or [name for name in predictors if name not in grouped]
    if clashes := [label for label in groups if label in singles]:
        raise TlframeError(f"The --group {clashes[0]!r} has a column's name. Give it another.")
    return groups | {name: [name] for name in singles}


def _complete_rows(
    frame: pd.DataFrame, roles: dict[str, str], drop_missing_target: bool, notify: Notify
) -> pd.DataFrame:
    """Rows, indexed by line, that have their outcome, cluster and weight."""
    for flag, name in roles.items():
        missing = frame[name].isna()
        if missing.all():
            raise TlframeError(f"The {flag} column {name!r} has no values.")
        if not missing.any():
            continue
        line = frame.index[missing][0]
        where = f"{missing.sum():,} of {len(frame):,} rows (first on line {line})"
        if flag == "--target" and drop_missing_target:
            notify(f"Left out {where}, which have no {name!r}.")
            frame = frame[~missing]
            continue
        fix = "--drop-missing-target" if flag == "--target" else f"--skip-rows {line}"
        raise TlframeError(
            f"The {flag} column {name!r} is missing in {where}. Fill it in, or leave such rows"
            f" out with {fix}."
        )
    return frame.reset_index(drop=True)
