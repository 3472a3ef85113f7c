"""How much of a GPU's shared memory a block takes to keep one row on the chip. See block.h."""

from dataclasses import dataclass

WARP = 32
TILE = 256  # samples in a warp's task
LEAST_WORKERS = 4
# By bytes in a sample: a block's most warps, and a worker's bytes without and with Rilling's rule.
MOST_WARPS = {4: 16, 8: 8}
WORKER_BYTES = {4: (6656, 6656), 8: (13_312, 20_480)}
KNOTS_ROOM = 132  # around the list, with the end knots
CROWDED = 0.8  # knots a sample, more than sifted noise has


@dataclass(frozen=True)
class Block:
    warps: int
    bytes: int


def block_for(n: int, itemsize: int, stop: str, limit: int) -> Block | None:
    """The block for rows of `n` samples, or None if `limit` bytes are too few."""
    tiles = -(-n // TILE)
    warps = min(MOST_WARPS[itemsize], -(-tiles // 2))
    worker = WORKER_BYTES[itemsize][stop == "rilling"]
    row = _taken(24, 4 * (2 * tiles + 1), 16 * tiles, 4 * (n // 32 + 1), itemsize * (n + 64))
    if row + min(warps, LEAST_WORKERS) * worker > limit:
        return None
    knots = 2 * _taken(itemsize * (int(CROWDED * n) + KNOTS_ROOM))
    return Block(warps, min(limit, row + knots + warps * worker))


def _taken(*sizes: int) -> int:
    return sum(-(-size // 64) * 64 for size in sizes)
