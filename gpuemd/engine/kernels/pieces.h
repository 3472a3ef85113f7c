// A sift's second step: both envelopes' natural splines, a tile of knots at a time.
#pragma once

#include "knots.h"

// A tile is solved with this many more knots on each side, and a guess of zero beyond them. The
// guess's error shrinks about 3.7-fold for every two, so it ends far below the rounding.
template <class S>
constexpr int halo_knots = sizeof(typename S::T) == 4 ? 24 : 48;

// Rows of a * (m before) + m + c * (m after) = d, where m is a sixth of the second derivative.
// They start one strip in.
template <class S>
struct Rows {
    static constexpr int size = S::tile_knots + 2 * halo_knots<S> + 3 * S::width;
    alignas(64) typename S::T a[size], c[size], d[size];

    // A strip of rows that say m = 0, which is both the natural end and the guess.
    KERNEL_INLINE void clear(int at) {
        S::store(a + at, S::splat(0)), S::store(c + at, S::splat(0)), S::store(d + at, S::splat(0));
    }
};

// One strip's working space: the stack on a CPU, and shared memory on a GPU.
template <class S>
struct Tile {
    static constexpr int pitch = S::tile_knots + 2 * S::width;
    alignas(64) typename S::T inverse[Rows<S>::size], slope[Rows<S>::size];
    Rows<S> rows;
    union {
        Rows<S> spare;
        // For each piece between adjacent knots: its start, and then two cubics in powers of the
        // distance from there. They are the envelopes' mean, and half their gap.
        typename S::T cubics[sizeof(typename S::T) == 4 ? 5 : 9][pitch];
    };
};

// Solve into `solved`. Cyclic reduction doubles the distance between a row and its neighbours
// until that is a strip. Then each lane is a system of its own, and the Thomas algorithm takes them
// all at once. It runs on the leading determinants, which stay near one, so that no step waits for
// a division.
template <class S, int Apart>
KERNEL_INLINE void solve(Rows<S>& in, Rows<S>& out, int end, typename S::T* solved) {
    typedef typename S::V V;
    constexpr int W = S::width;
    V a, c, d;
    auto reduce = [&](int i) KERNEL_LAMBDA {
        a = S::load(in.a + i), c = S::load(in.c + i), d = S::load(in.d + i);
        if constexpr (Apart < W) {
            const V r = 1 / (a * S::load(in.c + i - Apart) + c * S::load(in.a + i + Apart) - 1);
            d = r * (a * S::load(in.d + i - Apart) + (c * S::load(in.d + i + Apart) - d));
            a *= r * S::load(in.a + i - Apart), c *= r * S::load(in.c + i + Apart);
        }
    };
    S::sync();
    if constexpr (2 * Apart < W) {
        for (int i = W; i < end; i += W) reduce(i), S::store(out.a + i, a), S::store(out.c + i, c), S::store(out.d + i, d);
        out.clear(0), out.clear(end);
        solve<S, 2 * Apart>(out, in, end, solved);
    } else {
        V determinant = S::splat(1), carried = S::splat(0), side = carried, m = carried;
        for (int i = W; i < end; i += W) {
            reduce(i);
            const V next = determinant - a * carried, r = 1 / next;
            side = d * determinant - a * side, carried = c * determinant, determinant = next;
            S::store(out.c + i, carried * r), S::store(out.d + i, side * r);
        }
        S::sync();
        for (int i = end - W; i >= W; i -= W)
            S::store(solved + i, m = S::load(out.d + i) - S::load(out.c + i) * m);
        S::sync();
    }
}

// The cubics of pieces [first, first + size). Piece i starts at knot i.
template <class S, bool WithGap>
KERNEL_INLINE void fit_pieces(const Knots<typename S::T>& k, int first, int size, Tile<S>& tile) {
    typedef typename S::T T;
    typedef typename S::V V;
    constexpr int W = S::width;
    // There are rows for the knots [low, high), which leave out the ends.
    const int low = first - smaller(first - 2, halo_knots<S>);
    const int high = smaller(first + size + halo_knots<S>, k.count - 2);
    const int last = W + high - low, end = (last + W - 1) / W * W;
    const T *time = k.time + low - W, *value = k.value + low - W;
    T *const inverse = tile.inverse, *const slope = tile.slope, *const m = tile.rows.d;
    for (int i = 0; i <= end; i += W) {
        const V r = 1 / (S::load(time + i + 2) - S::load(time + i));
        S::store(inverse + i, r);
        S::store(slope + i, (S::load(value + i + 2) - S::load(value + i)) * r);
    }
    S::sync();
    for (int i = W; i < end; i += W) {
        const V left = S::load(time + i - 2), r = T(0.5) / (S::load(time + i + 2) - left);
        const V a = (S::load(time + i) - left) * r;
        S::store(tile.rows.a + i, a);
        S::store(tile.rows.c + i, T(0.5) - a);
        S::store(tile.rows.d + i, (S::load(slope + i) - S::load(slope + i - 2)) * r);
    }
    S::sync();
    tile.rows.clear(0), tile.rows.clear(last), tile.rows.clear(last + W);
    solve<S, 2>(tile.rows, tile.spare, end, m);

    for (int j = 0, i = first - low + W; j < size; j += W, i += W) {
        // Envelope 0 has a knot where the piece starts. Envelope 1's cubic is moved there.
        V cubic[2][4];
        KERNEL_UNROLL
        for (int e = 0; e < 2; ++e) {
            const V here = S::load(m + i - e), next = S::load(m + i - e + 2);
            const V length = S::load(time + i - e + 2) - S::load(time + i - e);
            cubic[e][0] = S::load(value + i - e);
            cubic[e][1] = S::load(slope + i - e) - length * (2 * here + next);
            cubic[e][2] = 3 * here;
            cubic[e][3] = (next - here) * S::load(inverse + i - e);
        }
        S::store(tile.cubics[0] + j, S::load(time + i));
        const V shift = S::load(time + i) - S::load(time + i - 1);
        KERNEL_UNROLL
        for (int done = 0; done < 3; ++done)
            for (int p = 2; p >= done; --p) cubic[1][p] += shift * cubic[1][p + 1];
        KERNEL_UNROLL
        for (int p = 0; p < 4; ++p) {
            S::store(tile.cubics[1 + p] + j, T(0.5) * (cubic[0][p] + cubic[1][p]));
            // The envelopes swap places at each knot, but only the size of their gap matters.
            if constexpr (WithGap) S::store(tile.cubics[5 + p] + j, T(0.5) * (cubic[0][p] - cubic[1][p]));
        }
    }
    if (S::threads == 1) tile.cubics[0][size] = k.time[first + size];  // where the last piece ends
    S::sync();
}
