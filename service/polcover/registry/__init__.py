"""Versioned models in a folder or an object store."""
