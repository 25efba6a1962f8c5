"""What each command does."""

import re
import warnings
from argparse import Namespace
from dataclasses import fields
from typing import Any

import tlframe

from ..errors import TlframeError, TlframeWarning
from . import outputs, terminal
from .arguments import FIT_SETTINGS

_ARGUMENT = re.compile(
    r"""(?<!\w)(?P<quote>['"]).*?(?P=quote)"""  # the user's own text is passed over
    r"|`(?P<cited>{0})=?`"
    r"|(?P<bare>\b(?:sample_weight|random_state|n_jobs|n_bootstrap)\b(?!=)|^(?:{0})(?= must))"
    r"""|`?\b(?P<name>{0})=(?:['"](?P<text>[\w-]+)['"]|(?P<value>-?\w+(?:\.\d+)?))?`?""".format(
        "|".join((*FIT_SETTINGS, "features", "clusters", "sample_weight"))
    )
)
_PHRASES = {
    "Drop or convert these columns of X": "Convert these columns, or leave them out with --drop",
    "use it for clusters": "use it for --clusters",
}


def demo(args: Namespace) -> None:
    outputs.check(args)
    from sklearn.datasets import load_diabetes

    terminal.note(
        "Which of ten baseline measurements predict the progress of diabetes a year later? These"
        " are scikit-learn's 442 patients (Efron et al., 2004).\n"
        "Next, try 'tlframe demo --estimand cpi,loco' or 'tlframe fit FILE --target COLUMN'.\n"
    )
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    _estimate({"X": X, "y": y.rename("progression")}, args)


def fit(args: Namespace) -> None:
    outputs.check(args, source=args.file)
    from .reader.options import Options
    from .reader.table import read_table
    from .selection import select

    options = Options(**{each.name: getattr(args, each.name) for each in fields(Options)})
    _estimate(select(read_table(args.file, options, terminal.note), args, terminal.note), args)


def list_registered(args: Namespace) -> None:
    sections = []
    for kind, entries in tlframe.registered().items():
        width = max(map(len, entries), default=0)
        rows = [f"  {name:{width}}  {summary}".rstrip() for name, summary in entries.items()]
        sections.append("\n".join([f"--{kind}", *rows, ""]))
    terminal.show("\n".join(sections))


COMMANDS = {"demo": demo, "fit": fit, "list": list_registered}


def _estimate(data: dict[str, Any], args: Namespace) -> None:
    settings = {name: value for name in FIT_SETTINGS if (value := getattr(args, name)) is not None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TlframeWarning)
        try:
            result = tlframe.fit(**data, **settings)
        except TlframeError as error:
            raise TlframeError(with_flags(str(error))) from error
    kept = set(map(str, result.warnings))
    for message in dict.fromkeys(str(each.message) for each in caught):
        if message not in kept:
            terminal.warning(with_flags(message))
    outputs.deliver(result, args)


def with_flags(message: str) -> str:
    """Name flags where the library's message names arguments: folds=3 becomes --folds 3."""

    def flag(match: re.Match[str]) -> str:
        if match["quote"]:
            return match[0]
        name = (match["cited"] or match["bare"] or match["name"]).replace("_", "-")
        value = match["text"] or match["value"] or ""
        return f"--no-{name}" if value == "False" else f"--{name} {value}".rstrip()

    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _ARGUMENT.sub(flag, message)
