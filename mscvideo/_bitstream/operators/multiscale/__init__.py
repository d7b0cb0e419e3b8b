"""The multiscale operator: interpolation within each segment over a stack of grids, with sparse corrections."""
