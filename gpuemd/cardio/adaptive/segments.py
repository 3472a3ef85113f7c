"""One shape for all the stretches in which it holds, from the sum of their normal equations."""

from dataclasses import dataclass

import numpy as np

from gpuemd.cardio.adaptive.regression import with_gain
from gpuemd.cardio.adaptive.shape import Shape, solve_shape
from gpuemd.cardio.adaptive.survey import Survey

RECALLED = 3  # earlier stretches that a new one is held against, so that slow drift cuts nothing
# How far two shapes must differ to be told apart, as the sine of the angle between them once
# whitened: across a movement, and elsewhere. Neighbours on belts that lie still stay under both.
UNLIKE = (0.3, 0.5)


@dataclass(frozen=True, eq=False)
class Segment:
    """Neighbouring stretches, by index, and their shape in the belt's own unit."""

    members: list[int]
    teachers: list[int]  # those that show the shape by themselves
    shape: Shape


def find_segments(surveys: list[Survey], moved: list[bool], spells: list[int]) -> list[Segment]:
    """`moved`: whether a movement starts each stretch. `spells` numbers the times between turns."""
    groups: list[list[int]] = []
    for k in (k for k, survey in enumerate(surveys) if survey.locked and not survey.only_leak):
        if groups:
            least = UNLIKE[not any(moved[groups[-1][-1] + 1 : k + 1])]
            if unlikeness([surveys[j] for j in groups[-1][-RECALLED:]], [surveys[k]]) < least:
                groups[-1].append(k)
                continue
        groups.append([k])
    segments = [Segment(list(g), g, _learn([surveys[k] for k in g])[0]) for g in groups]
    taught = {k: segment for segment in segments for k in segment.teachers}
    # A stretch that is too short or too faint to teach may still show its neighbour's shape.
    for k in sorted(set(range(len(surveys))) - set(taught)):
        if near := [j for j in taught if spells[j] == spells[k]]:
            taught[min(near, key=lambda j: abs(j - k))].members.append(k)
        else:
            segments.append(Segment([k], [], _learn([surveys[k]])[0]))
    return sorted(segments, key=lambda segment: min(segment.members))


def unlikeness(first: list[Survey], second: list[Survey]) -> float:
    """How far their shapes differ beyond chance, whatever their sizes. See UNLIKE."""
    (_, one, a), (_, other, b), (_, both, _) = map(_learn, (first, second, first + second))
    return float(np.sqrt(max(0, both - one - other) * (1 / a + 1 / b)))


def _learn(surveys: list[Survey]) -> tuple[Shape, float, float]:
    """Their shape, its misfit, and the chi-square that it explains. Each has a level of its own."""
    # In one unit, and each only as sure as its trial has shown.
    parts = [
        with_gain(s.fit.products, 1 / s.belt.scale) / max(1, s.fit.excess[1]) ** 2 for s in surveys
    ]
    height = float(np.median([s.fit.height * s.belt.scale for s in surveys]))
    slowness = float(np.median([s.fit.cycles.typical for s in surveys]))
    overlaps = 2 * sum(s.fit.shape.overlaps for s in surveys) > len(surveys)
    levels = np.ones(len(parts))
    for _ in range(3 if len(parts) > 1 else 1):
        total = np.sum(list(map(with_gain, parts, levels)), axis=0)
        shape, misfit = solve_shape(total, height, slowness, overlaps)
        power = np.array([shape.padded @ p[:-1, :-1] @ shape.padded for p in parts]) + 1e-300
        levels = np.array([shape.padded @ p[:-1, -1] for p in parts]) / power
        explained = float(levels**2 @ power) + 1e-300
        levels = np.abs(levels) * np.sqrt(power.sum() / explained)
    return shape, misfit, explained
