// A sift in stages, so that many warps or threads can share one signal. A task is one tile of one
// slot, or for `place`, `close` and `judge` a whole slot. The tasks of one stage share nothing.
#pragma once

#include "residue.h"
#include "subtract.h"

// One slot's arrays. compiled.py says how large each is.
template <class S>
struct Slot {
    typedef typename S::T T;
    T* residue;
    T* mode;
    Knots<T> knots;
    Progress* progress;
    int* before;  // for each tile and one more: its extrema, and then those of all earlier tiles
    Tally* tallies;
    int tiles;
    int size;
    Sifting sifting;

    // For each tile: the extremum of a plateau that starts in it, if that is in a later tile.
    KERNEL_INLINE int* ahead() const { return before + tiles + 1; }

    // The largest step that is flat. It is under the rounding of float32.
    KERNEL_INLINE T tie() const { return sizeof(T) == 4 ? 0 : T(sifting.tie); }

    // Tiles [from, to) of a signal of n.
    KERNEL_INLINE Span span_of(int from, int to, int n) const {
        return {from * size, to == tiles ? n : to * size, n};
    }

    KERNEL_INLINE void start(Span span, int) {
        copy_samples<S>(mode, residue, span.from, span.to);
        if (span.to != span.n) {
            return;
        }
        EACH (t, span.n, span.n + word + 1) {
            mode[t] = 0;  // whole words are sifted, so the rest must not pile up
        }
        if (S::thread() == 0) {
            *progress = Progress();
        }
    }

    KERNEL_INLINE void count(Span span, int tile) {
        if (!progress->active) {
            return;
        }
        const int later = mark_extrema<S>(mode, span, tie(), knots.extremum_bits);
        S::sync();
        int own = 0;
        EACH (at, span.from / word, (span.to + word - 1) / word) {
            own += count_bits(knots.extremum_bits[at]);
        }
        const int extrema = S::total(own);
        const int crossings = sifting.rule == stop_s_number
                                  ? count_crossings<S>(mode, span, T(sifting.second_threshold))
                                  : 0;
        if (S::thread() == 0) {
            before[tile + 1] = extrema;
            ahead()[tile] = later;
            tallies[tile] = {0, double(crossings)};
        }
    }

    // Turn the counts into places in the list. Each thread takes a run of tiles.
    KERNEL_INLINE void place(Span, int) {
        if (!progress->active) {
            return;
        }
        EACH (tile, 0,
              tiles) {  // plateaus do not overlap, so a tile gets one such extremum at most
            if (const int at = ahead()[tile]; at >= 0) {
                knots.extremum_bits[at / word] |= 1u << at % word;
                ++before[at / size + 1];
            }
        }
        S::sync();
        const int run = (tiles + S::threads - 1) / S::threads;
        const int from = smaller(tiles, run * S::thread());
        const int to = smaller(tiles, from + run);
        int own = 0;
        for (int tile = from; tile < to; ++tile) {
            own += before[tile + 1];
        }
        int earlier = S::total_before(own);
        for (int tile = from; tile < to; ++tile) {
            before[tile + 1] = earlier += before[tile + 1];
        }
        if (from < to && to == tiles) {
            before[0] = 0;
            progress->knots = earlier + end_knots;
        }
    }

    KERNEL_INLINE void list(Span span, int tile) {
        if (!progress->active) {
            return;
        }
        int at = 2 + before[tile];
        const int end = 2 + before[tile + 1];
        const int length = (span.to - span.from) / (end - at + 1);
        int t = span.from;
        // A CPU's quick ways write past their own, and the places after `end` are another task's.
        for (; S::threads == 1 && length <= 2 * word && at + 2 * word <= end; t += word) {
            const unsigned* extrema_here = knots.extremum_bits + t / word;
            if (length > rare_extrema) {
                list_one_by_one<2>(mode, t, *extrema_here, knots.time + at, knots.value + at);
            } else if (length > few_extrema) {
                list_one_by_one<4>(mode, t, *extrema_here, knots.time + at, knots.value + at);
            } else {
                list_by_strips<S>(mode, t, S::splat(T(t)), extrema_here, knots.time + at,
                                  knots.value + at);
            }
            at += count_bits(*extrema_here);
        }
        for (; at < end; t += word) {
            const unsigned* extrema_here = knots.extremum_bits + t / word;
            if (!*extrema_here) {
                continue;
            }
            if (S::threads == 1) {
                list_one_by_one<0>(mode, t, *extrema_here, knots.time + at, knots.value + at);
            } else {
                list_by_strips<S>(mode, t, S::splat(T(t)), extrema_here, knots.time + at,
                                  knots.value + at);
            }
            at += count_bits(*extrema_here);
        }
    }

    KERNEL_INLINE void close(Span span, int) {
        knots.count = progress->knots;
        const bool enough = progress->active && close_ends<S>(mode, span.n, knots, sifting.ends);
        S::sync();
        if (S::thread() == 0) {
            progress->active = enough;
            progress->sifts += enough;
        }
    }

    KERNEL_INLINE void subtract_tiles(int from, int to, int n, Tile<S>& space) {
        knots.count = progress->knots;
        AllListed listed;
        const Tally own = subtract_mean<S>(mode, span_of(from, to, n), knots, 1 + before[from],
                                           1 + before[to], sifting, space, listed);
        if (S::thread() == 0 && sifting.rule != stop_s_number) {
            tallies[from] = own;
        }
    }

    KERNEL_INLINE void subtract(Span span, int tile) {
        KERNEL_SHARED Tile<S> space;
        if (progress->active) {
            subtract_tiles(tile, tile + 1, span.n, space);
        }
    }

    KERNEL_INLINE void judge(Span span, int) {
        if (S::thread() != 0 || !progress->active) {
            return;
        }
        Tally all = {0, 0};
        for (int tile = 0; tile < tiles; ++tile) {
            all.first += tallies[tile].first;
            all.second += tallies[tile].second;
        }
        progress->active = !progress->meets(sifting, all, progress->knots - end_knots, span.n);
    }

    KERNEL_INLINE void finish(Span span, int) {
        take_mode<S>(residue, mode, span, progress->sifts > 0);
    }

    // Or, to finish on a coarser grid, these three. The knots' values are free to hold it.
    KERNEL_INLINE void halve(Span span, int) {
        keep_even<S>(residue, mode, knots.value, span, progress->sifts > 0);
    }
    KERNEL_INLINE void detail(Span span, int) { take_detail<S>(residue, mode, knots.value, span); }
    KERNEL_INLINE void shrink(Span span, int) {
        copy_samples<S>(residue, knots.value, halved(span).from, halved(span).to);
    }
};
