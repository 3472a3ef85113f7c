"""Stroke volume from the contour of a pulse."""

from gpuemd._moved import forward

__getattr__ = forward("cardio.pulse.contour")  # for pickles that name this package
