"""WAV files, and a Hexoskin folder with one for each channel. Integers stay converter counts."""

from pathlib import Path

import numpy as np

from gpuemd.io.recording import Channel, ReadError, Recording, reading

BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}


def wav_files(folder: Path) -> list[Path]:
    return sorted(
        p for p in folder.iterdir() if p.suffix.lower() == ".wav" and not p.name.startswith(".")
    )


def read_wav(path: Path) -> Recording:
    files = wav_files(path) if path.is_dir() else [path]
    name = path.resolve().name if path.is_dir() else path.stem
    return Recording(name, tuple(channel for file in files for channel in _channels(file)))


def _channels(path: Path) -> list[Channel]:
    import soundfile

    with reading(path, "a WAV file"):
        info = soundfile.info(str(path))
        with path.open("rb") as file:
            promised = int.from_bytes(file.read(8)[4:], "little")
    if path.stat().st_size < promised < 2**32 - 16:
        raise ReadError(
            f"{path.name} is cut short (truncated): {path.stat().st_size:,} of {promised + 8:,} "
            "bytes. Copy it again."
        )
    full_scale = 2.0 ** (BITS.get(info.subtype, 1) - 1)

    def channel(index: int) -> Channel:
        def read(start: int, stop: int) -> np.ndarray:
            with reading(path, "a WAV file"):
                return (
                    full_scale
                    * soundfile.read(str(path), start=start, stop=stop, always_2d=True)[0][:, index]
                )

        name = path.stem if info.channels == 1 else f"{path.stem} {index + 1}"
        return Channel(name, float(info.samplerate), "", info.frames, read)

    return [channel(index) for index in range(info.channels)]
