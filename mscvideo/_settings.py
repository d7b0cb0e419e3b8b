"""The encoder's options, checked once."""

from dataclasses import dataclass

# A name's position is its number in the file, so new names go at the end.
OPERATORS = ("multiscale", "shepard", "diffusion", "p0", "p1", "p2")
BACKENDS = ("context", "lpaq2", "zstd")
PRESETS = ("fast", "medium", "best")


@dataclass(frozen=True)
class Settings:
    rmse: float | None = None
    psnr: float | None = None
    bpp: float | None = None
    max_error: float | None = None
    lossless: bool = False
    peak: float | None = None
    inverse: bool | None = None
    invalid: float | str | None = "auto"
    operator: str = "multiscale"
    entropy: str = "context"
    preset: str = "medium"
    keyint: int | None = None
    low_latency: bool = False
    lambda_: float | None = None
    density: float | None = None
    levels: int | None = None
