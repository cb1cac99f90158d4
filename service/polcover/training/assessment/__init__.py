"""How good a recipe or a map is: cross-validation, calibration, scores, comparison and the report."""
