"""Land-cover maps from polarimetric SAR."""

__version__ = "0.1.0"
