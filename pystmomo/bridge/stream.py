"""A position in R's random numbers, kept outside R."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from numbers import Integral

from pystmomo.errors import DataError

MAX_R_INTEGER = 2**31 - 1


@dataclass(eq=False)
class RandomStream:  # noqa: PLW1641 (it moves, so it must not be hashable)
    """The numbers that follow ``set.seed(seed)`` with R's default generators.

    Each successful ``call(..., stream=stream)`` continues where the last one stopped. Streams
    pickle, and are equal when they stand at the same position.
    """

    seed: int
    #: The bytes of ``.Random.seed`` as little-endian integers; None until something is drawn.
    state: bytes | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        seed: object = self.seed
        if isinstance(seed, bool) or not isinstance(seed, Integral):
            raise DataError(f"seed must be a whole number, not {seed!r}.")
        self.seed = int(seed)
        if abs(self.seed) > MAX_R_INTEGER:
            raise DataError(
                f"seed {self.seed} is too large for R's set.seed(). "
                f"Use one between -{MAX_R_INTEGER} and {MAX_R_INTEGER}."
            )

    def copy(self) -> RandomStream:
        """An independent stream at the same position."""
        return replace(self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, RandomStream):
            return NotImplemented
        return (self.state or self.seed) == (other.state or other.seed)
