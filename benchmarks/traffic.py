"""Counts the bytes of global memory that a GPU's launches move, taking no cache for granted.

A launch is its kernel's name, its blocks and its scalar arguments. The count holds while a row's
knots fit on the chip, which the tests check for the benchmark's job on an A100.
"""

from collections.abc import Iterable

# Times that a sample's bytes pass, on the chip's way. The residue is read at the start. A mode that
# halves the grid reads it twice more, and writes the mode and half a residue. Any other reads it
# once more, and writes both.
PEEL = {True: 4.5, False: 4.0}


def bytes_moved(launches: Iterable[tuple[str, int, list]]) -> float:
    total, slots = 0.0, 0
    for name, blocks, scalars in launches:
        kernel, _, kind = name.rpartition("_")
        size = {"float32": 4, "float64": 8}[kind]
        if kernel == "peel":
            n, _, _, coarsen, _, _ = map(int, scalars[-6:])
            total += (slots := blocks) * n * size * PEEL[bool(coarsen)]
            continue
        pitch, n, tile = map(int, scalars[-5:-2])
        rows = blocks // -(-n // tile)
        if kernel == "draw":
            total += rows * n * size
        elif kernel == "mix":  # the noise, the float64 signal, and their sum
            total += rows * n * (2 * size + 8)
        elif kernel == "add" and pitch > n:  # the slots; and two sums, cleared, read and written
            total += slots * n * size + rows * n * 2 * 8 * 3
            groups = rows
        elif kernel == "add":  # the second level
            total += (groups + 2 * rows) * n * 8
        else:
            raise ValueError(f"{kernel} is a stage, so the rows did not stay on the chip.")
    return total
