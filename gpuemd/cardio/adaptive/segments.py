"""One shape for all the windows in which it holds, from the sum of their normal equations."""

from dataclasses import dataclass

import numpy as np

from gpuemd.cardio.adaptive.regression import with_gain
from gpuemd.cardio.adaptive.shape import Shape, solve_shape
from gpuemd.cardio.adaptive.survey import Survey

RECALLED = 3  # earlier windows that a new one is held against, so that slow drift cuts nothing
# How far two shapes must differ to be told apart, as the sine of the angle between them once
# whitened. Neighbours on belts that lie still stay under both.
NEW_SHAPE_AFTER_MOVEMENT = 0.3
NEW_SHAPE_AT_REST = 0.5
ALTERNATIONS = 3  # between the shared shape and each window's level


@dataclass(frozen=True, eq=False)
class Segment:
    """Neighbouring windows, by index, and their shape in the belt's own unit."""

    windows: list[int]
    has_heartbeat: bool  # whether some of them show the shape by themselves
    shape: Shape


@dataclass(frozen=True, eq=False)
class SharedShape:
    shape: Shape
    deviance: float
    explained: float  # the chi-square that it accounts for


def find_segments(surveys: list[Survey], moved: list[bool], postures: list[int]) -> list[Segment]:
    """For each window, `moved` says whether a movement starts it, and `postures` numbers it."""
    segments = [
        Segment(windows, True, _shared_shape([surveys[k] for k in windows]).shape)
        for windows in _runs_of_one_shape(surveys, moved)
    ]
    segment_of = {k: segment for segment in segments for k in segment.windows}
    # A window that is too short or too faint to give a shape may still show its neighbour's.
    for k in range(len(surveys)):
        if k in segment_of:
            continue
        same_posture = [j for j in segment_of if postures[j] == postures[k]]
        if same_posture:
            nearest = min(same_posture, key=lambda j: abs(j - k))
            segment_of[nearest].windows.append(k)
        else:
            segments.append(Segment([k], False, _shared_shape([surveys[k]]).shape))
    return sorted(segments, key=lambda segment: min(segment.windows))


def _runs_of_one_shape(surveys: list[Survey], moved: list[bool]) -> list[list[int]]:
    """The windows that show a heartbeat by themselves, parted where its shape changes."""
    runs: list[list[int]] = []
    for k, survey in enumerate(surveys):
        if not survey.locked or survey.only_leak:
            continue
        if runs:
            previous = runs[-1][-1]
            moved_since = any(moved[previous + 1 : k + 1])
            threshold = NEW_SHAPE_AFTER_MOVEMENT if moved_since else NEW_SHAPE_AT_REST
            recent = [surveys[j] for j in runs[-1][-RECALLED:]]
            if shape_distance(recent, [survey]) < threshold:
                runs[-1].append(k)
                continue
        runs.append([k])
    return runs


def shape_distance(first: list[Survey], second: list[Survey]) -> float:
    """The sine of the angle between their shapes, beyond chance and whatever their sizes."""
    one = _shared_shape(first)
    other = _shared_shape(second)
    cost_of_sharing = _shared_shape(first + second).deviance - one.deviance - other.deviance
    return float(np.sqrt(max(0, cost_of_sharing) * (1 / one.explained + 1 / other.explained)))


def _shared_shape(surveys: list[Survey]) -> SharedShape:
    """One shape, at a level of its own in each window."""
    by_window = [_equations_in_belt_units(survey) for survey in surveys]
    height = float(np.median([survey.fit.height * survey.belt.scale for survey in surveys]))
    log_interval = float(np.median([survey.fit.cycles.typical_log_interval for survey in surveys]))
    is_response = 2 * sum(survey.fit.shape.is_response for survey in surveys) > len(surveys)

    levels = np.ones(len(surveys))
    for _ in range(ALTERNATIONS if len(surveys) > 1 else 1):
        total = np.sum(list(map(with_gain, by_window, levels)), axis=0)
        fitted = solve_shape(total, height, log_interval, is_response)
        terms = fitted.shape.terms_of_both_forms
        power = np.array([terms @ equations[:-1, :-1] @ terms for equations in by_window]) + 1e-300
        levels = np.array([terms @ equations[:-1, -1] for equations in by_window]) / power
        explained = float(levels**2 @ power) + 1e-300
        levels = np.abs(levels) * np.sqrt(power.sum() / explained)  # their mean square stays 1
    return SharedShape(fitted.shape, fitted.deviance, explained)


def _equations_in_belt_units(survey: Survey) -> np.ndarray:
    """They are only as sure as the window's decoy has shown."""
    equations = with_gain(survey.fit.shape_equations, 1 / survey.belt.scale)
    return equations / max(1, survey.fit.inflation.in_runs) ** 2
