"""What was released keeps working. Each folder here is snapshot.py's output at that commit."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import gpuemd
from tests.released import snapshot

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def breaks(old, new):
    """Why a call written for the parameters `old` could fail, or change, with `new`."""
    ordered = [p for p in old if p[1] == "POSITIONAL_OR_KEYWORD"]
    return [
        *(f"{p[0]} has gone or changed" for p in old if p not in new),
        *(["the order has changed"] if new[: len(ordered)] != ordered else []),
        *(
            f"{p[0]} is new, and required"
            for p in new
            if p not in old and p[2] == "required" and not p[1].startswith("VAR")
        ),
    ]


def test_a_break_is_noticed():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert RELEASES and not breaks([a], [a, b])
    assert breaks([a, b], [a]) and breaks([a, b], [b, a]) and breaks([], [a])
    assert breaks([b], [["b", "POSITIONAL_OR_KEYWORD", "2"]])


@each_release
def test_names_and_arguments(release):
    old, new = json.loads((release / "names.json").read_text()), snapshot.names()
    assert set(old) - set(new) == set()
    assert {n: why for n in old if (why := breaks(old[n] or [], new[n] or []))} == {}


@each_release
def test_commands_and_flags(release):
    new = snapshot.flags()
    for flag, old in json.loads((release / "flags.json").read_text()).items():
        now = new.pop(flag)
        assert (now["takes"], now["default"]) == (old["takes"], old["default"]), flag
        assert now["choices"] is None or set(old["choices"]) <= set(now["choices"]), flag
    commands = {flag.split()[0] for flag in json.loads((release / "flags.json").read_text())}
    assert not [
        flag for flag, new in new.items() if new["takes"][2] and flag.split()[0] in commands
    ]


@each_release
def test_pickles_load_and_work(release, tmp_path):
    pytest.importorskip("pandas", "3", "the samples were pickled with pandas 3")
    loaded = pickle.loads((release / "results.pickle").read_bytes())
    for name, result in loaded.items():
        assert type(result) is getattr(gpuemd, name) and repr(result)
    s = gpuemd.simulate(duration=20, fs=25)
    longer = gpuemd.eemd(s.belt[:200], members=12, modes=3)
    np.testing.assert_allclose(
        gpuemd.extend(loaded["Decomposition"], 4).imfs, longer.imfs, atol=0.05
    )
    out = loaded["StrokeVolume"]
    assert out.summary()["stroke_volume"] == pytest.approx(s.stroke_volume.mean(), rel=0.05)
    gpuemd.write_report(out, tmp_path / "report.html")
    assert "clear heartbeat" in (tmp_path / "report.html").read_text(encoding="utf-8")
