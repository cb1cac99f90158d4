"""From labelled scenes to a published model."""
