"""Describes a release: its public names, their arguments, the commands' flags, and its pickles.

Run it with the release installed: python snapshot.py FOLDER. It uses public names only.
"""

import argparse
import dataclasses
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np

import gpuemd
from gpuemd.cli import build_parser


def parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def names():
    """Each function's, class's and method's parameters, and None for an attribute."""
    found = {}
    for name in gpuemd.__all__:
        item = getattr(gpuemd, name)
        found[name] = parameters(item)
        if inspect.isclass(item):
            members = {f.name: None for f in dataclasses.fields(item)} | dict(vars(item))
            for key, member in members.items():
                if not key.startswith("_"):
                    found[f"{name}.{key}"] = (
                        parameters(member) if inspect.isfunction(member) else None
                    )
    return found


def flags():
    commands = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": {
            "takes": [type(action).__name__, action.nargs, action.required],
            "default": str(action.default),
            "choices": action.choices and list(action.choices),
        }
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings
        or [f"argument {[a for a in parser._actions if not a.option_strings].index(action)}"]
    }


def results():
    s = gpuemd.simulate(duration=20, fs=25)
    d = gpuemd.eemd(s.belt[:200], members=8, modes=3)
    short = {name: value[:20] for name, value in vars(s).items() if isinstance(value, np.ndarray)}
    return {
        "Decomposition": d,
        "StrokeVolume": gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times, unit="mV"),
        "HilbertSpectrum": gpuemd.hilbert_spectrum(d, bins=4, time_bins=4),
        "Calibration": gpuemd.calibrate(ratio=2),
        "PulseContour": gpuemd.pulse_contour(80 - s.cardiac[:250], s.fs),
        "Agreement": gpuemd.agreement([1, 2, 4], [1, 3, 3]),
        "Simulation": dataclasses.replace(s, **short),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    for title, table in (("names", names()), ("flags", flags())):
        rows = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in table.items())
        (folder / f"{title}.json").write_text(f"{{\n{rows}\n}}\n")
    (folder / "results.pickle").write_bytes(pickle.dumps(results()))
