"""HDF5, which MATLAB 7.3 and netCDF-4 files are too."""
