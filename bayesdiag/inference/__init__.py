"""Engines, and the ``Fit`` that they return. Nothing here knows a particular model."""
