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
from .design import ByEstimand, Design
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
    truth: dict[tuple[str, str], float]  # by estimand and feature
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
        frame = result.to_frame()[[*_KEY, *_NUMBERS, "converged", "note"]]
        if self.joint:
            joint = result.simultaneous()[[*_KEY, "ci_low", "ci_high"]]
            joint = joint.rename(columns={"ci_low": "joint_low", "ci_high": "joint_high"})
            ranks = result.ranks()[[*_KEY, "rank_low", "rank_high"]]
            frame = frame.merge(joint, "left", on=_KEY).merge(ranks, "left", on=_KEY)
            frame = frame.astype(dict.fromkeys(_JOINT, float))
        return frame.to_dict("records")

    def rows(self, record: Record) -> Iterator[dict[str, Any]]:
        """A row for every estimate that was asked for, whether or not the fit gave it."""
        found = {tuple(row[key] for key in _KEY): row for row in record["rows"]}
        absent = dict.fromkeys(_NUMBERS + _JOINT * self.joint, nan) | {
            "converged": False,
            "note": record["error"] or "The fit gave no such row.",
        }
        level = self.arguments["level"]
        length_per_sd = 2 * NormalDist().inv_cdf((1 + level) / 2) / sqrt(self.n)
        for (estimand, feature), method in product(self.truth, self.arguments["method"]):
            row = absent | found.get((feature, estimand, method), {})
            truth = self.truth[estimand, feature]
            sd = _by_feature(self.design.efficient_sd, estimand).get(feature, nan)
            yield {
                "design": self.design.name,
                **self.design.labels,
                **self.labels,
                "estimand": estimand,
                "feature": feature,
                "method": method,
                "replicate": record["replicate"],
                "truth": truth,
                **row,
                "covered": row["ci_low"] <= truth <= row["ci_high"],
                "rejected": row["p_value"] < 1 - level,
                "efficient_length": length_per_sd * sd,
            }


def truths(
    design: Design, estimands: Iterable[str], features: list[str] | None
) -> dict[tuple[str, str], float]:
    """The design's value for each estimand and feature, or an error if it lacks one."""
    truth = {}
    for estimand in estimands:
        known = _by_feature(design.truth, estimand)
        if not known:
            raise TlframeError(
                f"Design {design.name!r} has no truth for {estimand!r}. Add it to `truth`."
            )
        for feature in known if features is None or NO_FEATURE in known else features:
            if feature not in known:
                raise unknown(f"feature (in the truth of design {design.name!r})", feature, known)
            truth[estimand, feature] = known[feature]
    return truth


def requested(design: Design, truth: Iterable[tuple[str, str]]) -> Any:
    """The `features` argument of the fit that estimates these truths."""
    names = list(dict.fromkeys(feature for _, feature in truth if feature != NO_FEATURE))
    if design.groups:
        return {name: list(design.groups.get(name, [name])) for name in names} or None
    return names or None


def _by_feature(values: ByEstimand, estimand: str) -> Mapping[str, float]:
    entry = values.get(estimand, {})
    return entry if isinstance(entry, Mapping) else {NO_FEATURE: entry}
