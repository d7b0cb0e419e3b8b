"""The paper's operators, by name."""

from mscvideo._bitstream.operators.diffusion import Diffusion
from mscvideo._bitstream.operators.inpainting import Inpainting
from mscvideo._bitstream.operators.polynomial import Polynomial
from mscvideo._bitstream.operators.shepard import Shepard

Operator = Inpainting | Polynomial

_OPERATORS: dict[str, Operator] = {
    "shepard": Inpainting(Shepard),
    "diffusion": Inpainting(Diffusion),
    "p0": Polynomial(degree=0),
    "p1": Polynomial(degree=1),
    "p2": Polynomial(degree=2),
}


def operator(name: str) -> Operator:
    return _OPERATORS[name]
