"""How much of a fit's held-out squared error is its own, and not noise."""

from collections.abc import Iterable

import numpy as np

from .rows import Rows


class Excess(float):
    """That share, by the fit's leverage. It is a number, as a user's density gives it."""

    most: float  # by a more flexible fit's estimate of the noise, which tends to be too low

    @classmethod
    def of(cls, share: float, most: float = 0.0) -> "Excess":
        found = cls(share)
        found.most = float(max(share, most))
        return found

    @classmethod
    def mean(cls, shares: Iterable[float]) -> "Excess":
        both = [(each, getattr(each, "most", each)) for each in shares]
        return cls.of(*np.mean(both or [(0, 0)], axis=0))

    def joined(self, other: "Excess") -> "Excess":
        """With that of a further fit to the residuals."""
        return Excess.of(1 - (1 - self) * (1 - other), 1 - (1 - self.most) * (1 - other.most))


def excess_share(rows: Rows, unseen: np.ndarray, seen: np.ndarray) -> float:
    """The share of the held-out squared error that comes from the fit, rather than from noise.

    A prediction moves some way ℓ towards its own y once the row is trained on. The fit's error is
    then about ℓ times the noise, for least squares and for nearest neighbours alike.
    """
    residuals = (rows.y - unseen) * rows.weights[:, None]
    total = (residuals * (rows.y - unseen)).sum()
    leverage = np.clip((residuals * (seen - unseen)).sum() / (total + 1e-300), 0, 1)
    return float(leverage / (1 + leverage))
