"""Simulated recordings on disk."""

import edfio

import gpuemd


def write_edf(path, seed=0, duration=40, belt="Thorax", unit="mV", **options):
    s = gpuemd.simulate(duration=duration, seed=seed, **options)
    signals = [
        edfio.EdfSignal(s.thorax, s.fs, label=belt, physical_dimension=unit),
        edfio.EdfSignal(s.abdomen, s.fs, label="Lower", physical_dimension=unit),
        edfio.EdfSignal(s.airflow, s.fs, label="Flow", physical_dimension="L/s"),
        edfio.EdfSignal(s.ecg, s.ecg_fs, label="ECG", physical_dimension="mV"),
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals).write(path)
    return s


def plain_result(path, **options):
    recording = gpuemd.read(path)
    belt, ecg = recording["Thorax"], recording["ECG"]
    return gpuemd.stroke_volume(belt.values, belt.fs, ecg.values, ecg.fs, unit=belt.unit, **options)


def snapshot(folder):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns)
        for path in folder.rglob("*")
        if path.is_file()
    }
