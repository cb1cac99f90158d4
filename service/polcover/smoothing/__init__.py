"""From class probabilities on a grid to smooth labels on pixels."""
