"""The encoder of the paper's own codec: Shepard, diffusion and polynomial operators."""
