"""`mixture`: an average of mixtures of the paper's Gaussians, for tables with groups and curves."""
