"""What one packet has to achieve."""

from typing import NamedTuple

from mscvideo._bitstream.values.domain import Domain
from mscvideo._invalid import HoleRule


class Target(NamedTuple):
    """At most one of rmse, size and lambda_ is set. Errors are in the domain's units: for LOG, fractions."""

    invalid: HoleRule
    domain: Domain = Domain.LINEAR
    rmse: float | None = None
    max_error: float | None = None
    size: float | None = None  # bytes of parameters and records
    lambda_: float | None = None  # in squared units a bit
    rule: str | None = None  # the name of the default rule, if that set the target
    is_still: bool = False  # the packet is a whole file of one frame, and worth more effort than a frame of video

    @property
    def is_lossless(self) -> bool:
        return 0 in (self.rmse, self.max_error)

    @property
    def is_inverse(self) -> bool:
        return self.domain == Domain.INVERSE

    @property
    def is_relative(self) -> bool:
        return self.domain == Domain.LOG

    @property
    def is_bound_alone(self) -> bool:
        return self.rmse is None and self.limits_error

    def tightened(self, factor: float) -> "Target":
        rmse, max_error = (None if error is None else factor * error for error in (self.rmse, self.max_error))
        return self._replace(rmse=rmse, max_error=max_error)

    @property
    def limits_error(self) -> bool:
        """Whether the error is prescribed, and not the size or lambda."""
        return self.size is None and self.lambda_ is None
