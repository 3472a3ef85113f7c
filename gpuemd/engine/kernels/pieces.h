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
constexpr int sum_row = 0;
constexpr int gap_row = 4;
constexpr int rows_without_gap = 4;
constexpr int rows_with_gap = 8;

// One strip's working space: the stack on a CPU, and shared memory on a GPU.
template <class S>
struct Tile {
    typedef typename S::T T;
    static constexpr int W = S::width;
    static constexpr int rows = S::tile_knots / (S::depth * W) * S::depth;
    static constexpr int knots = rows * W;
    static constexpr int read = knots + 2 * W;  // the most knots that a fit looks at
    static constexpr int pitch = knots + W;
    alignas(64) T spare[3][knots + 2 * W];  // for each kind of envelope to use as it needs
    // For each piece, two cubics in powers of the distance from its start. They are the envelopes'
    // sum, and their gap, which only Rilling's rule needs.
    T cubics[sizeof(T) == 4 ? rows_without_gap : rows_with_gap][pitch];

    static constexpr int bytes_without_gap =
        int(sizeof(T)) * (3 * (knots + 2 * W) + rows_without_gap * pitch);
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

// Fill the tile's `cubics`, for `count` knots at `time`. `cubics_at` gives those of a strip of
// knots, each on its own envelope. The other envelope's is that of the knot before, moved on.
template <class S, bool WithGap, class CubicsAt>
KERNEL_INLINE void add_envelopes(const typename S::T* time, int count, Tile<S>& tile,
                                 CubicsAt cubics_at) {
    typedef typename S::V V;
    V earlier[4] = {};  // the first piece is never used
    for (Place i = 0; i < count; i += S::width) {
        V own[4];
        V other[4];
        cubics_at(i, own);
        KERNEL_UNROLL
        for (int p = 0; p < 4; ++p) {
            other[p] = S::following(earlier[p], own[p]);
            earlier[p] = own[p];
        }
        move_cubic(other, S::load(time + i) - S::load(time + i - 1));
        KERNEL_UNROLL
        for (int p = 0; p < 4; ++p) {
            S::store(tile.cubics[sum_row + p] + i, own[p] + other[p]);
            // The envelopes swap places at each knot, but only the size of their gap matters.
            if constexpr (WithGap) {
                S::store(tile.cubics[gap_row + p] + i, own[p] - other[p]);
            }
        }
    }
    S::sync();
}
