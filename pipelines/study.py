"""What the belt studies share: their arguments, and their subjects, simulated or from files."""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

import gpuemd


@dataclass(frozen=True)
class Subject:
    name: str
    signals: tuple[Any, ...]  # belt, fs, ecg, ecg_fs
    reference: pd.DataFrame | None  # time and stroke_volume

    def measure(self, method: str, **options: Any) -> gpuemd.StrokeVolume:
        return gpuemd.stroke_volume(*self.signals, method=method, **options)


def arguments(description: str | None, count: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "files", nargs="*", type=Path, help="recordings; by default, simulated subjects"
    )
    parser.add_argument("--belt", default="Thorax", help="the belt's channel")
    parser.add_argument("--ecg", default="ECG", help="the ECG's channel")
    parser.add_argument(
        "--references",
        type=Path,
        help="a folder with NAME.csv for each recording: time, stroke_volume",
    )
    parser.add_argument("--subjects", type=int, default=count, help="how many to simulate")
    parser.add_argument("--members", type=int, help="the ensemble's size, in place of the paper's")
    parser.add_argument("--out", type=Path, default=Path("results"))
    return parser


def simulated(name: str, s: gpuemd.Simulation) -> Subject:
    truth = pd.DataFrame({"time": s.r_times, "stroke_volume": s.stroke_volume})
    return Subject(name, (s.belt, s.fs, s.ecg, s.ecg_fs), truth)


def subjects(
    args: argparse.Namespace, simulate: Callable[[int], gpuemd.Simulation]
) -> Iterator[Subject]:
    for number in range(1, 1 if args.files else args.subjects + 1):
        yield simulated(f"simulated {number}", simulate(number))
    for path in args.files:
        recording = gpuemd.read(path)
        belt, ecg = recording[args.belt], recording[args.ecg]
        reference = args.references and pd.read_csv(args.references / f"{recording.name}.csv")
        yield Subject(recording.name, (belt.values, belt.fs, ecg.values, ecg.fs), reference)


def figures(pairs: pd.DataFrame) -> dict[str, float]:
    """The headline figures of matched beats. The limits are in percent of each pair's mean."""
    a = gpuemd.agreement(pairs.test, pairs.reference, pairs.get("recording"))
    assert a.constant is not None
    return {
        "pairs": len(pairs),
        "bias": a.percent.bias,
        "limits": 1.96 * a.percent.sd,
        "r": a.r,
        "constant_limits": 1.96 * a.constant.percent.sd,
    }


def save_table(table: pd.DataFrame, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False)
    print(f"\n{path}\n{table.head(40).round(3).to_string(index=False)}")


def save_plot(ax: Any, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    ax.figure.savefig(path)
    plt.close(ax.figure)


def save_agreement(pairs: pd.DataFrame, path: Path) -> None:
    save_table(pd.DataFrame([figures(pairs)]), path.with_suffix(".csv"))
    save_plot(
        gpuemd.agreement(pairs.test, pairs.reference, pairs.get("recording")).plot(),
        path.with_suffix(".png"),
    )
