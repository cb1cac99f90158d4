"""The HTTP service. It never imports the training package."""
