"""From a scene and a published model to probabilities and labels."""
