"""NumPy, SciPy and MATLAB files, as matrices or tables."""
