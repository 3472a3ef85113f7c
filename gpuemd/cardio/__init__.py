"""Modes to beats to stroke volume; calibration; agreement; the simulator."""
