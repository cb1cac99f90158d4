"""From labelled scenes to samples, windows and folds."""
