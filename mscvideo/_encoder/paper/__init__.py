"""The encoder for the paper's operators: Shepard, diffusion and polynomials. Start at `search.encode_frame`."""
