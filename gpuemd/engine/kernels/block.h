// All sifts of one mode on a GPU's chip. A block of warps has a slot to itself, and runs the stages
// of stages.h with a barrier between them. Only the residue and the finished mode are in global
// memory.
#pragma once

#include "stages.h"

constexpr int least_workers =
    4;  // warps that fit cubics at once; room for them comes before the knots

// Hands out shared memory from its start. cuda.py asks for as much as this takes.
struct Chip {
    char* free;
    char* end;

    static KERNEL_INLINE int rounded(int bytes) { return (bytes + 63) / 64 * 64; }
    template <class T>
    KERNEL_INLINE T* take(int count) {
        free += rounded(count * int(sizeof(T)));
        return reinterpret_cast<T*>(free - rounded(count * int(sizeof(T))));
    }
    KERNEL_INLINE int left() const { return int(end - free); }
};

template <class S>
KERNEL_INLINE void peel_on_chip(const Slot<S> global, Chip chip, int n, int sifts, bool coarsen) {
    typedef typename S::T T;
    const int warp = int(threadIdx.x) / S::width;
    const int warps = int(blockDim.x) / S::width;
    const int tiles = global.tiles;
    const int tile_bytes =
        global.sifting.rule == stop_rilling ? int(sizeof(Tile<S>)) : Tile<S>::bytes_without_gap;
    const Span all = {0, n, n};
    Slot<S> slot = global;
    slot.progress = chip.take<Progress>(1);
    slot.before = chip.take<int>(2 * tiles + 1);
    slot.tallies = chip.take<Tally>(tiles);
    slot.knots.extremum_bits = chip.take<unsigned>(n / word + 1);
    slot.mode = chip.take<T>(n + 2 * word);
    auto each_tile = [&](auto stage) KERNEL_LAMBDA {
        for (int tile = warp; tile < tiles; tile += warps) {
            stage(slot.span_of(tile, tile + 1, n), tile);
        }
    };

    each_tile([&](Span span, int tile) { slot.start(span, tile); });
    __syncthreads();
    for (int sift = 0; sift < sifts && slot.progress->active; ++sift) {
        each_tile([&](Span span, int tile) { slot.count(span, tile); });
        __syncthreads();
        if (warp == 0) {
            slot.place(all, 0);
        }
        __syncthreads();
        // The knots take what they need of the rest, and each tile that still fits is a worker.
        Chip rest = chip;
        const int listed = room_before + slot.progress->knots + room_after;
        const bool fit = chip.left() - 2 * Chip::rounded(listed * int(sizeof(T))) >=
                         smaller(warps, least_workers) * tile_bytes;
        slot.knots.time = fit ? rest.take<T>(listed) + room_before : global.knots.time;
        slot.knots.value = fit ? rest.take<T>(listed) + room_before : global.knots.value;
        each_tile([&](Span span, int tile) { slot.list(span, tile); });
        __syncthreads();
        if (warp == 0) {
            slot.close(all, 0);
        }
        __syncthreads();
        const int workers = smaller(warps, rest.left() / tile_bytes);
        const int from = tiles * warp / workers;
        const int to = tiles * (warp + 1) / workers;
        if (slot.progress->active && warp < workers && from < to) {
            slot.subtract_tiles(from, to, n,
                                *reinterpret_cast<Tile<S>*>(rest.free + warp * tile_bytes));
        }
        __syncthreads();
        if (slot.sifting.rule == stop_fixed) {
            continue;
        }
        if (warp == 0) {
            slot.judge(all, 0);
        }
        __syncthreads();
    }
    if (threadIdx.x == 0) {
        *global.progress = *slot.progress;
    }
    if (!coarsen) {
        return each_tile([&](Span span, int tile) {
            slot.finish(span, tile);
            copy_samples<S>(global.mode, slot.mode, span.from, span.to);
        });
    }
    slot.knots.value = chip.left() >= (n / 2 + 3) * int(sizeof(T))
                           ? reinterpret_cast<T*>(chip.free) + 1
                           : global.knots.value;
    each_tile([&](Span span, int tile) { slot.halve(span, tile); });
    __syncthreads();
    slot.mode = global.mode;
    each_tile([&](Span span, int tile) { slot.detail(span, tile); });
    __syncthreads();
    each_tile([&](Span span, int tile) { slot.shrink(span, tile); });
}
