// Natural cubic splines. Each lane takes a run of the tile's knots, so a row holds one knot of
// every run, and the Thomas algorithm goes down all runs at once.
#pragma once

#include "pieces.h"

// A lane's sweep must start from what the halo before it leaves. So `sweep` a run's last rows, and
// `pass` the state on to the next lane, as often as it takes to cross a halo. Then sweep all rows.
template <class Sweep, class Pass>
KERNEL_INLINE void sweep_after_halo(int rows, int halo, Sweep sweep, Pass pass) {
    int part = halo;
    while (part > rows) {
        part -= rows;
    }
    for (int left = halo; left > 0; left -= part, part = rows) {
        sweep(part);
        pass();
    }
    sweep(rows);
}

// The pieces that start at knots [low, low + count).
template <class S, bool WithGap>
KERNEL_RARE void fit_splines(const Knots<typename S::T>& knots, int low, int count, Tile<S>& tile) {
    typedef typename S::T T;
    typedef typename S::V V;
    constexpr int W = S::width;
    constexpr int D = S::depth;
    const int rows = (count + D * W - 1) / (D * W) * D;
    const int halo = smaller(halo_knots<S>, (count - 1) / rows * rows);
    const Place end = rows * W;
    const V zero = S::splat(0);

    // Lay out the runs, with the two knots on each side of them.
    T* const time = tile.time + 2 * W;
    T* const value = tile.value + 2 * W;
    T* const slope = tile.slope + 2 * W;
    V t[D + 2];
    V y[D + 2];
    S::load_runs(knots.time + low - D, rows, t + 2);
    S::load_runs(knots.value + low - D, rows, y + 2);
    for (Place j = 0; j <= rows; j += D) {
        t[0] = t[D];
        t[1] = t[D + 1];
        y[0] = y[D];
        y[1] = y[D + 1];
        S::load_runs(knots.time + low + j, rows, t + 2);
        S::load_runs(knots.value + low + j, rows, y + 2);
        KERNEL_UNROLL
        for (int i = 0; i < D; ++i) {
            const Place at = (j + i - 2) * W;
            S::store(time + at, t[i]);
            S::store(value + at, y[i]);
            S::store(slope + at, (y[i + 2] - y[i]) / (t[i + 2] - t[i]));
        }
    }
    if (D == 2) {
        S::store(time + end, t[2]);
        S::store(time + end + W, t[3]);
    }

    // Solve a * (m before) + m + c * (m after) = d, where m is a sixth of the second derivative.
    // The two envelopes take turns. The pivots are the leading determinants, which shrink only
    // slowly, so that no step waits for a division.
    T* const pivots = tile.cubics[1];
    T* const aboves = tile.cubics[2];
    T* const sides = tile.cubics[3];
    T* const m = tile.bend + W;
    V pivot[2] = {zero + 1, zero + 1};
    V above[2] = {zero, zero};
    V side[2] = {zero, zero};
    V next[2] = {zero, zero};
    sweep_after_halo(
        rows, halo,
        [&](int part) KERNEL_LAMBDA {
            for (Place j = end - part * W; j < end; j += 2 * W) {
                KERNEL_UNROLL
                for (int envelope = 0; envelope < 2; ++envelope) {
                    const Place at = j + envelope * W;
                    const V left = S::load(time + at - 2 * W);
                    const V inverse = T(0.5) / (S::load(time + at + 2 * W) - left);
                    const V a = (S::load(time + at) - left) * inverse;
                    const V d = (S::load(slope + at) - S::load(slope + at - 2 * W)) * inverse;
                    const V before = pivot[envelope];
                    pivot[envelope] = before - a * above[envelope];
                    above[envelope] = (T(0.5) - a) * before;
                    side[envelope] = d * before - a * side[envelope];
                    S::store(pivots + at, pivot[envelope]);
                    S::store(aboves + at, above[envelope]);
                    S::store(sides + at, side[envelope]);
                }
            }
        },
        [&]() KERNEL_LAMBDA {
            KERNEL_UNROLL
            for (int envelope = 0; envelope < 2; ++envelope) {
                pivot[envelope] = S::from_before(pivot[envelope], 1);
                above[envelope] = S::from_before(above[envelope], 0);
                side[envelope] = S::from_before(side[envelope], 0);
            }
        });
    sweep_after_halo(
        rows, halo,
        [&](int part) KERNEL_LAMBDA {
            for (Place j = (part - 2) * W; j >= 0; j -= 2 * W) {
                KERNEL_UNROLL
                for (int envelope = 0; envelope < 2; ++envelope) {
                    const Place at = j + envelope * W;
                    const V inverse = 1 / S::load(pivots + at);
                    next[envelope] = S::load(sides + at) * inverse -
                                     (S::load(aboves + at) * inverse) * next[envelope];
                    S::store(m + at, next[envelope]);
                    S::store(tile.cubics[start_row] + at, S::load(knots.time + low + at));
                }
            }
        },
        [&]() KERNEL_LAMBDA {
            next[0] = S::from_after(next[0], 0);
            next[1] = S::from_after(next[1], 0);
        });
    S::store(m + end, S::from_after(next[0], 0));
    S::store(m + end + W, S::from_after(next[1], 0));
    S::store(m - W, S::from_before(S::load(m + end - W), 0));
    S::sync();

    auto cubic_at = [&](Place at, V* c) KERNEL_LAMBDA {
        const V here = S::load(m + at);
        const V change = S::load(m + at + 2 * W) - here;
        const V length = S::load(time + at + 2 * W) - S::load(time + at);
        c[0] = S::load(value + at);
        c[2] = 3 * here;
        c[3] = change / length;
        c[1] = S::load(slope + at) - length * (c[2] + change);
    };
    // One envelope has a knot where the piece starts. The other's cubic is moved there.
    V own[4];
    V other[4];
    V sum[4][D];
    V gap[4][D];
    cubic_at(-W, other);
    for (Place j = 0; j < rows; j += D) {
        KERNEL_UNROLL
        for (int i = 0; i < D; ++i) {
            const Place at = (j + i) * W;
            cubic_at(at, own);
            move_cubic(other, S::load(time + at) - S::load(time + at - W));
            KERNEL_UNROLL
            for (int p = 0; p < 4; ++p) {
                sum[p][i] = own[p] + other[p];
                gap[p][i] = own[p] - other[p];
                other[p] = own[p];
            }
        }
        KERNEL_UNROLL
        for (int p = 0; p < 4; ++p) {
            S::store_runs(tile.cubics[sum_row + p] + j, rows, sum[p]);
            // The envelopes swap places at each knot, but only the size of their gap matters.
            if constexpr (WithGap) {
                S::store_runs(tile.cubics[gap_row + p] + j, rows, gap[p]);
            }
        }
    }
    S::sync();
}
