// A sift's second step: the envelopes' cubics, a tile of knots at a time. This is what both kinds
// of envelope share. Piece i starts at knot i.
#pragma once

#include "knots.h"

// A tile's first and last knots are its halo, where the cubics are not yet right. A spline starts
// from a guess, whose error shrinks about 3.7-fold for every two knots, and so ends at the
// rounding.
template <class S>
constexpr int halo_knots = sizeof(typename S::T) == 4 ? 24 : 48;

// The rows of a tile's `cubics`. A cubic takes four.
constexpr int start_row = 0;
constexpr int sum_row = 1;
constexpr int gap_row = 5;
constexpr int rows_without_gap = 5;
constexpr int rows_with_gap = 9;

// One strip's working space: the stack on a CPU, and shared memory on a GPU.
template <class S>
struct Tile {
    typedef typename S::T T;
    static constexpr int W = S::width;
    static constexpr int knots = S::tile_knots / (S::depth * W) * (S::depth * W);
    static constexpr int pitch = knots + W;
    alignas(64) T time[knots + 4 * W];
    alignas(64) T value[knots + S::depth * W];
    alignas(64) T slope[knots + S::depth * W];
    alignas(64) T bend[knots + 3 * W];
    // For each piece: its start, and then two cubics in powers of the distance from there. They are
    // the envelopes' sum, and their gap, which only Rilling's rule needs.
    T cubics[sizeof(T) == 4 ? rows_without_gap : rows_with_gap][pitch];

    static constexpr int bytes_without_gap =
        int(sizeof(T)) * (4 * knots + (7 + 2 * S::depth) * W + rows_without_gap * pitch);
};

// Move a cubic's origin on by `shift`.
template <class V>
KERNEL_INLINE void move_cubic(V* cubic, V shift) {
    KERNEL_UNROLL
    for (int done = 0; done < 3; ++done) {
        for (int p = 2; p >= done; --p) {
            cubic[p] += shift * cubic[p + 1];
        }
    }
}
