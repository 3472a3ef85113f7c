"""Gaussian noise keyed by seed, stream, member and sample. kernels/noise.h does the same."""

import numpy as np

WORD = 0xFFFFFFFF


def philox(counter: list[np.ndarray], key: int) -> list[np.ndarray]:
    """Philox4x32-10 (Salmon et al. 2011), on four 32-bit words held in uint64 arrays."""
    a, b, c, d = counter
    key0 = key & WORD
    key1 = key >> 32
    for _ in range(10):
        p = a * 0xD2511F53
        q = c * 0xCD9E8D57
        a = (q >> 32) ^ b ^ key0
        b = q & WORD
        c = (p >> 32) ^ d ^ key1
        d = p & WORD
        key0 = (key0 + 0x9E3779B9) & WORD
        key1 = (key1 + 0xBB67AE85) & WORD
    return [a, b, c, d]


def white_noise(
    seed: int, members: np.ndarray, n: int, streams: np.ndarray | int = 0
) -> np.ndarray:
    """Standard normal noise of shape (member, time)."""
    block, member = np.meshgrid(np.arange(-(-n // 4), dtype=np.uint64), members.astype(np.uint64))
    stream = np.zeros_like(block) + np.asarray(streams, np.uint64).reshape(-1, 1)
    words = philox([block, member, stream, np.zeros_like(block)], seed)
    uniform = ((np.stack(words, axis=-1) >> 9) + 0.5) / 2**23
    radius = np.sqrt(-2 * np.log(uniform[..., ::2]))
    angle = 2 * np.pi * (uniform[..., 1::2] - 0.5)
    normal = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)
    return normal.reshape(len(members), -1)[:, :n]
