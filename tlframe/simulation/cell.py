"""One design fitted one way: run a data set, and set the outcomes beside the truth."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import nan, sqrt
from statistics import NormalDist
from typing import Any

import joblib
from threadpoolctl import threadpool_limits

import tlframe

from ..errors import TlframeError, TlframeWarning, unknown
from ..inference.estimate import NO_FEATURE
from .design import ByEstimand, Design, Name
from .fingerprint import fingerprint
from .journal import Record

_KEY = ["feature", "estimand", "method"]
_NUMBERS = ["estimate", "std_error", "ci_low", "ci_high", "p_value"]
_JOINT = ["joint_low", "joint_high", "rank_low", "rank_high"]


@dataclass(frozen=True)
class Cell:
    """A design, and the arguments of `tlframe.fit` that all its data sets share."""

    design: Design
    labels: dict[str, Any]  # the learner, density and recalibration, as tables show them
    arguments: dict[str, Any]
    truth: dict[tuple[str, Name], float]  # by estimand and feature
    n: int
    seed: int
    joint: bool

    def fingerprint(self) -> str:
        """Of all that decides the estimates. The first data set stands for the sampler."""
        data = joblib.hash(self.design.draw(0, self.n, self.seed))
        return fingerprint([tlframe.__version__, data, self.arguments, self.seed, self.joint])

    def run(self, replicate: int) -> Record:
        """Fit one data set. A failure is an outcome like any other."""
        try:
            # One thread, so that sums round alike however many workers share the machine.
            with warnings.catch_warnings(), threadpool_limits(1):
                warnings.simplefilter("ignore", TlframeWarning)
                rows = self._fit(replicate)
        except Exception as error:
            return {"replicate": replicate, "rows": [], "error": f"{type(error).__name__}: {error}"}
        return {"replicate": replicate, "rows": rows, "error": ""}

    def _fit(self, replicate: int) -> list[Any]:
        X, y, drawn = self.design.draw(replicate, self.n, self.seed)
        result = tlframe.fit(
            X, y, **self.arguments, **drawn, random_state=replicate, n_jobs=1, progress=False
        )
        frame = result.to_frame()
        keys = [name for name in (*_KEY, "subgroup") if name in frame]
        frame = frame[
            [*keys, *_NUMBERS, *(["p_differ"] if "p_differ" in frame else []), "converged", "note"]
        ]
        if self.joint:
            joint = result.simultaneous()[[*keys, "ci_low", "ci_high"]]
            joint = joint.rename(columns={"ci_low": "joint_low", "ci_high": "joint_high"})
            ranks = result.ranks()[[*keys, "rank_low", "rank_high"]]
            frame = frame.merge(joint, "left", on=keys).merge(ranks, "left", on=keys)
            frame = frame.astype(dict.fromkeys(_JOINT, float))
        return frame.to_dict("records")

    def rows(self, record: Record) -> Iterator[dict[str, Any]]:
        """A row for every estimate that was asked for, whether or not the fit gave it."""
        found = {(*(row[key] for key in _KEY), row.get("subgroup")): row for row in record["rows"]}
        absent = dict.fromkeys(_NUMBERS + _JOINT * self.joint, nan) | {
            "converged": False,
            "note": record["error"] or "The fit gave no such row.",
        }
        level = self.arguments["level"]
        length_per_sd = 2 * NormalDist().inv_cdf((1 + level) / 2) / sqrt(self.n)
        refitted = {each.name for each in self.arguments["estimand"] if each.over_orders}
        wanted = dict.fromkeys(
            (estimand, name, "refit" if estimand in refitted else method)
            for (estimand, name), method in product(self.truth, self.arguments["method"])
        )
        for estimand, name, method in wanted:
            feature, subgroup = _parts(name)
            row = absent | found.get((feature, estimand, method, subgroup), {})
            truth = self.truth[estimand, name]
            sd = _by_feature(self.design.efficient_sd, estimand).get(name, nan)
            yield {
                "design": self.design.name,
                **self.design.labels,
                **self.labels,
                "estimand": estimand,
                "feature": feature,
                "method": method,
                **({} if subgroup is None else {"subgroup": subgroup}),
                "replicate": record["replicate"],
                "truth": truth,
                **row,
                "covered": row["ci_low"] <= truth <= row["ci_high"],
                "rejected": row["p_value"] < 1 - level,
                "efficient_length": length_per_sd * sd,
            }


def truths(
    design: Design, estimands: Iterable[str], features: list[str] | None
) -> dict[tuple[str, Name], float]:
    """The design's value for each estimand and feature, or an error if it lacks one."""
    truth: dict[tuple[str, Name], float] = {}
    for estimand in estimands:
        known = _by_feature(design.truth, estimand)
        if not known:
            raise TlframeError(
                f"Design {design.name!r} has no truth for {estimand!r}. Add it to `truth`."
            )
        names = list(dict.fromkeys(_parts(name)[0] for name in known))
        for feature in names if features is None or NO_FEATURE in names else features:
            if feature not in names:
                raise unknown(f"feature (in the truth of design {design.name!r})", feature, names)
            truth |= {(estimand, n): value for n, value in known.items() if _parts(n)[0] == feature}
    return truth


def requested(design: Design, truth: Iterable[tuple[str, Name]]) -> Any:
    """The `features` argument of the fit that estimates these truths."""
    names = list(dict.fromkeys(_parts(name)[0] for _, name in truth))
    names = [name for name in names if name != NO_FEATURE]
    if design.groups:
        return {name: list(design.groups.get(name, [name])) for name in names} or None
    return names or None


def _by_feature(values: ByEstimand, estimand: str) -> Mapping[Any, float]:
    entry = values.get(estimand, {})
    return entry if isinstance(entry, Mapping) else {NO_FEATURE: entry}


def _parts(name: Name) -> tuple[str, str | None]:
    """The feature and the subgroup."""
    return (name[0], str(name[1])) if isinstance(name, tuple) else (name, None)
