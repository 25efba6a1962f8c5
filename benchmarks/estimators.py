"""Every regressor, classifier and meta-estimator of scikit-learn, as the learner.

    python -m benchmarks.estimators

Each is fitted plainly, and again with weights and clusters. It must give a result that repeats, or
an error that names the cause.
"""

import inspect
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import StandardScaler
from sklearn.utils import all_estimators

import tlframe

from .markdown import table


def instances() -> Iterator[tuple[str, Any]]:
    """Each class with its defaults. A meta-estimator wraps a regressor, then a classifier."""
    for name, cls in all_estimators():
        if not hasattr(cls, "predict"):
            continue
        parameters = inspect.signature(cls).parameters
        required = [key for key, each in parameters.items() if each.default is each.empty]
        if name in ("SelfTrainingClassifier", "ClassifierChain", "RegressorChain"):
            required.append("estimator")
        inner = [Ridge(), LogisticRegression()]
        if "Regressor" in name or "Classifier" in name:
            inner = [inner["Classifier" in name]]
        for model in inner if required else inner[:1]:
            grid = {"tol": [1e-4, 1e-3]}
            arguments = {
                "estimator": model,
                "base_estimator": model,
                "estimators": [("only", model)],
                "steps": [("scale", StandardScaler()), ("last", model)],
                "param_grid": grid,
                "param_distributions": grid,
            }
            label = f"{name}({type(model).__name__})" if required else name
            yield label, cls(**{key: arguments[key] for key in required if key in parameters})


def outcome(learner: Any, **options: Any) -> str:
    """The estimate for the one column that matters, or the refusal."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(0, 4, size=(120, 3)), columns=list("abc"))
    y = 4 + X.a + rng.normal(size=len(X))
    y = np.where(y > 6, "high", "low") if is_classifier(learner) else y
    options |= {"features": "a", "density": "linear", "folds": 2, "recalibrate": False}
    try:
        result = tlframe.fit(X, y, learner=learner, **options)
    except tlframe.TlframeError as error:
        return "Refused: " + " ".join(str(error).replace("|", " ").split())[:220]
    unweighted = any("takes no sample_weight" in each for each in result.warnings)
    return f"{result.to_frame().estimate[0]:.6g}" + " (unweighted)" * unweighted


def main() -> None:
    warnings.simplefilter("ignore")
    metadata = {"sample_weight": np.linspace(0.5, 1.5, 120), "clusters": np.arange(120) // 3}
    rows = []
    for label, learner in instances():
        plain, weighted = outcome(learner), outcome(learner, **metadata)
        repeats = "yes" if outcome(learner) == plain else "NO"
        weighted = "The same" if weighted == plain else weighted
        rows.append({"Learner": label, "Plain": plain, "Repeats": repeats, "Weighted": weighted})
    refused = sum(row["Plain"].startswith("Refused") for row in rows)
    print(f"{table(rows)}\n\n{len(rows) - refused} of {len(rows)} give a result.")


if __name__ == "__main__":
    main()
