"""Studies of coverage beyond the paper's designs, all with the defaults."""

from collections.abc import Iterator, Mapping

from .bench import Bench, report
from .gaussian import SIZES, weak_effects
from .mechanism import Mechanism, design
from .tables import BINARY, NON_GAUSSIAN, REAL_TABLES


def log_loss(bench: Bench) -> Iterator[str]:
    """CPI and LOCO of a binary outcome, under log loss."""
    replicates = bench.run(design("binary", BINARY), estimands=["cpi", "loco"])
    yield report(replicates, ["estimand"], "Rejects")


def weak(bench: Bench) -> Iterator[str]:
    """CPI of weak effects, linear and purely curved. Size is √(n LOCO) / σ."""
    replicates = bench.run([weak_effects("linear"), weak_effects("curved")], 1440)
    replicates["size"] = replicates["feature"].map(SIZES)
    yield report(replicates.sort_values(["design", "size"]), ["design", "size"], "Rejects")


def non_gaussian(bench: Bench) -> Iterator[str]:
    """CPI of a feature that is not Gaussian and depends on the others non-linearly."""
    yield _coverage(bench, NON_GAUSSIAN)


def real_tables(bench: Bench) -> Iterator[str]:
    """CPI with the kinds of column and row that real tables have."""
    yield _coverage(bench, REAL_TABLES)


def _coverage(bench: Bench, mechanisms: Mapping[str, Mechanism]) -> str:
    return report(bench.run([design(*each) for each in mechanisms.items()]), ["design"])
