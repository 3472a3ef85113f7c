// A sift in stages, so that many warps or threads can share one signal. A task is one tile of one
// slot, or for `place`, `close` and `judge` a whole slot. The tasks of one stage share nothing.
#pragma once

#include "residue.h"
#include "subtract.h"

constexpr int knots_start = 32;  // the room before a list of knots

// One slot's arrays. compiled.py says how large each is.
template <class S>
struct Slot {
    typedef typename S::T T;
    T *residue, *mode;
    Knots<T> knots;
    int* before;  // for each tile and one more: its extrema, and then those of all earlier tiles
    Tally* tallies;
    Progress& progress;
    int tiles;
    Sifting how;

    KERNEL_INLINE void start(Span span, int) {
        copy_samples<S>(mode, residue, span.from, span.to);
        if (span.from == 0 && S::thread() == 0) progress = Progress();
    }

    KERNEL_INLINE void count(Span span, int tile) {
        if (!progress.active) return;
        unsigned* turns = knots.turns + span.from / word;
        int extrema = 0;
        scan_turns<S>(mode, span, T(how.tie), [&](int, unsigned turned) KERNEL_LAMBDA {
            if (S::thread() == 0) *turns = turned;
            ++turns, extrema += count_bits(turned);
        });
        const int crossings = how.rule == stop_s_number ? count_crossings<S>(mode, span, T(how.second)) : 0;
        if (S::thread() == 0) before[tile + 1] = extrema, tallies[tile] = {0, double(crossings)};
    }

    // Turn the counts into places in the list. Each thread takes a run of tiles.
    KERNEL_INLINE void place(Span, int) {
        if (!progress.active) return;
        const int run = (tiles + S::threads - 1) / S::threads;
        const int from = smaller(tiles, run * S::thread()), to = smaller(tiles, from + run);
        int own = 0, earlier = 0;
        for (int tile = from; tile < to; ++tile) own += before[tile + 1];
        for (int other = 0; other * run < tiles && other + 1 < S::threads; ++other) {
            const int theirs = S::total(other == S::thread() ? own : 0);
            if (other < S::thread()) earlier += theirs;
        }
        for (int tile = from; tile < to; ++tile) before[tile + 1] = earlier += before[tile + 1];
        if (from < to && to == tiles) before[0] = 0, progress.knots = earlier + end_knots;
    }

    KERNEL_INLINE void list(Span span, int tile) {
        if (!progress.active) return;
        int at = 2 + before[tile];
        const int end = 2 + before[tile + 1];
        for (int t = span.from; at < end; t += word) {
            const unsigned turned = knots.turns[t / word];
            if (!turned) continue;
            // A CPU's strips write past their own, and the places after `end` are another task's.
            const int extrema = count_bits(turned);
            if (S::threads == 1 && (extrema < word / 4 || at + 2 * word > end)) list_one_by_one<0>(mode, t, turned, knots.time + at, knots.value + at);
            else list_by_strips<S>(mode, t, turned, knots.time + at, knots.value + at);
            at += extrema;
        }
    }

    KERNEL_INLINE void close(Span span, int) {
        knots.count = progress.knots;
        const bool enough = progress.active && close_ends<S>(mode, span.n, knots, how.rule == guided);
        S::sync();
        if (S::thread() == 0) progress.active = enough, progress.found |= enough;
    }

    KERNEL_INLINE void subtract(Span span, int tile) {
        if (!progress.active) return;
        KERNEL_SHARED Tile<S> space;
        knots.count = progress.knots;
        const Tally own = subtract_mean<S>(mode, span, knots, 1 + before[tile], 1 + before[tile + 1], how, space);
        if (S::thread() == 0 && how.rule != stop_s_number) tallies[tile] = own;
    }

    KERNEL_INLINE void judge(Span span, int) {
        if (S::thread() != 0 || !progress.active) return;
        Tally all = {0, 0};
        for (int tile = 0; tile < tiles; ++tile) all.a += tallies[tile].a, all.b += tallies[tile].b;
        progress.active = !progress.meets(how, all, progress.knots - end_knots, span.n);
    }

    KERNEL_INLINE void finish(Span span, int) { take_mode<S>(residue, mode, span, progress.found); }

    // Or, to finish on a coarser grid, these three. The knots' values are free to hold it.
    KERNEL_INLINE void halve(Span span, int) { keep_even<S>(residue, mode, knots.value, span, progress.found); }
    KERNEL_INLINE void detail(Span span, int) { take_detail<S>(residue, mode, knots.value, span); }
    KERNEL_INLINE void shrink(Span span, int) {
        copy_samples<S>(residue, knots.value, halved(span).from, halved(span).to);
    }
};
