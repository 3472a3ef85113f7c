// One sift: subtract the mean of the two envelopes, in place.
#pragma once

#include "extrema.h"
#include "spline.h"
#include "stopping.h"

// On a CPU the stack is emptied a tile at a time, so that it stays in cache. Back-substitution
// then starts from a guess. Its error shrinks about 3.7-fold a knot, so it starts far enough
// past the tile for the error to fall well below the rounding.
constexpr int tile_rows = 768;
constexpr int chunk_samples = 64;

template <class L>
struct Stack {
    typename L::T* rows;
    int* times;  // each row's sample; unused when there is a row for every sample
};

// Pop rows [0, top), where the splines stand at sample t, and sift samples [done, ...] of h.
// Rows from `kept` up only carry the splines along: their samples belong to the next tile.
template <class L, int Rule>
KERNEL_INLINE void subtract_mean(typename L::T* h, int n, Stack<L> stack, Substitution<L> splines,
                                 int t, int top, int kept, int done, typename L::Mask active,
                                 Tally<L, Rule>& tally) {
    typedef typename L::V V;
    const V one = L::splat(1), half = L::select(active, L::splat(0.5f), L::splat(0));
    const int base = done ? done : 1;
    const int ahead = t;
    auto time_of = [&](int row) { return L::dense ? base + row : stack.times[row]; };
    auto at = [&](int sample) { return h + Index(sample) * L::stride; };
    auto sift_sample = [&]() {
        splines.retreat(one);
        const V value = L::load(at(t)), a = splines.due.value(), b = splines.other.value();
        tally.sample(value, a, b);
        L::store(at(t--), L::select(active, value - half * (a + b), value));
        return value;
    };
    for (int row = top - 1; row >= kept; --row) {
        splines.pop(Row<L>::load(stack.rows, row), L::load(at(t)));
        const int earlier = time_of(row - 1);
        splines.retreat(L::dense ? one : L::splat(t - earlier));
        t = earlier;
    }
    splines.retreat(-one);
    if (L::dense && kept == top) sift_sample();
    for (int row = kept - 1; row >= 0; --row) {
        if (!L::dense)
            while (t > time_of(row)) sift_sample();
#if !defined(__CUDACC__)
        // Fetch the next tile while this one is in cache and the memory bus is idle.
        if (L::dense && ahead + kept - row < n) __builtin_prefetch(at(ahead + kept - row), 1, 2);
#endif
        // A knot's sample is sifted by the segment to its right, so nothing waits on the pop.
        const V y = sift_sample();
        splines.pop(Row<L>::load(stack.rows, row), y);
    }
    while (t >= done) sift_sample();
}

// Returns the lanes that were sifted: the active ones with three extrema or more.
template <class L, int Rule>
KERNEL_INLINE typename L::Mask sift(typename L::T* h, int n, Stack<L> stack, typename L::T tie,
                                    typename L::Mask active, Tally<L, Rule>& tally) {
    typedef typename L::V V;
    typedef typename L::Mask Mask;
    const End<L> left = find_end<L, 1>(h, n, tie, active);
    active = left.siftable;
    if (!L::bits(active)) return active;
    const End<L> right = find_end<L, -1>(h + Index(n - 1) * L::stride, n, tie, active);

    Plateaus<L, 1> plateaus;
    Walk<L, 1> walk(h, n, tie, active, plateaus);
    tally.step(L::from_bits(0), walk.value, walk.next);
    Elimination<L> system(left.nearer, left.farther);
    const V one = L::splat(1), halo_extrema = L::splat(sizeof(typename L::T) == 4 ? 44 : 76);
    V past_tile = L::splat(0);
    int top = 0, tile = 0, carried = 0, done = 0, last = 0;
    for (int t = 1; t < n - 1;) {
        const int stop = L::tiled && n - 1 - t > chunk_samples ? t + chunk_samples : n - 1;
        for (; t < stop; ++t) {
            const Mask turned = walk.turns(t, plateaus);
            tally.step(turned, walk.value, walk.next);
            if (!L::dense) {
                if (!L::bits(L::both(turned, active))) continue;
                stack.times[top] = t;
            }
            system.advance(L::dense ? one : L::splat(t - last));
            last = t;
            system.push(turned, walk.value).store(stack.rows, top++);
            if (L::tiled) past_tile = count_if<L>(turned, past_tile);
        }
        if (!L::tiled || t == n - 1) break;
        if (!tile) {
            if (top >= tile_rows && top >= 3 * carried) tile = top;
            past_tile = L::splat(0);
        } else if (!L::bits(L::both(active, L::greater(halo_extrema, past_tile)))) {
            subtract_mean<L, Rule>(h, n, stack, Substitution<L>(), last, top, tile, done, active,
                                   tally);
            carried = top - tile;
            done = L::dense ? t - carried : stack.times[tile - 1] + 1;
            for (int row = 0; row < carried; ++row) {
                Row<L>::load(stack.rows, tile + row).store(stack.rows, row);
                if (!L::dense) stack.times[row] = stack.times[tile + row];
            }
            top = carried;
            tile = 0;
        }
    }

    const Mask all = L::from_bits(~0u);
    system.advance(L::splat(n - 1 - last));
    const Row<L> farther = system.push(all, right.farther);
    const Row<L> nearer = system.push(all, right.nearer);
    Substitution<L> splines;
    splines.pop(nearer, right.nearer);
    splines.pop(farther, right.farther);
    subtract_mean<L, Rule>(h, n, stack, splines, n - 1, top, top, done, active, tally);
    return active;
}
