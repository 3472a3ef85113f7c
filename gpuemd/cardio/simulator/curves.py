"""The smooth curves that the models are built from."""

import numpy as np

Span = tuple[float, float]


def wander(t: np.ndarray, seconds: float, rng: np.random.Generator) -> np.ndarray:
    """A smooth random curve of about unit spread, that forgets itself in `seconds`."""
    from scipy.interpolate import CubicSpline

    knots = seconds * np.arange(-1, t[-1] / seconds + 3)
    return CubicSpline(knots, rng.standard_normal(len(knots)))(t)


def smooth_step(u: np.ndarray) -> np.ndarray:
    return 0.5 - 0.5 * np.cos(np.pi * np.clip(u, 0, 1))
