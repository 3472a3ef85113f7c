"""A simulated subject, with a known stroke volume for every beat."""

from gpuemd._moved import forward

__getattr__ = forward("cardio.simulator.subject")  # for pickles that name this package
