"""Everything that stands in the way of a fit, gathered so that one message can list it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby

from ..errors import TlframeError

_MOST_SPANS = 40  # more would not be pasted into a command


class Problems(list[str]):
    @contextmanager
    def noted(self) -> Iterator[None]:
        """Keep a refusal for later, and go on."""
        try:
            yield
        except TlframeError as error:
            self.append(str(error))

    def refuse(self) -> None:
        """Raise one error with every problem so far, if there is any."""
        if len(self) > 1:
            raise TlframeError("\n- ".join([f"There are {len(self)} problems.", *self]))
        if self:
            raise TlframeError(self[0])


def skipping(lines: Sequence[int]) -> str:
    """The advice that leaves out all of these lines, as a clause that starts with a verb."""
    spans = []
    for _, run in groupby(enumerate(lines), key=lambda pair: pair[1] - pair[0]):
        first, *rest = (line for _, line in run)
        spans.append(f"{first}-{rest[-1]}" if rest else str(first))
    if len(spans) > _MOST_SPANS:
        return "delete such rows"
    return f"leave {'them' if len(lines) > 1 else 'it'} out with --skip-rows {','.join(spans)}"
