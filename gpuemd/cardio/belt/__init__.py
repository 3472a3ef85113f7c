"""Stroke volume from a belt: windows, calibration and the result."""
