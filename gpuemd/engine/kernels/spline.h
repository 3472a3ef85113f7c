// Natural cubic splines. Each lane takes a run of the tile's knots, so a row holds one knot of
// every run, and the Thomas algorithm goes down all runs at once.
#pragma once

#include "pieces.h"

// A knot's equation. With m a sixth of its envelope's second derivative, it is first
//     weight * (m before) + m + (0.5 - weight) * (m after) = side,
// and after the elimination m + weight * (m after) = side.
template <class V>
struct Row {
    V weight;
    V side;
};

// Call `step` on rows from, from + By, ... before `to`. A GPU's rows lie in registers, which need
// constant numbers, so there the loop is unrolled over all that there can be.
template <class S, int By, class Step>
KERNEL_INLINE void each_row(int from, int to, Step step) {
    if constexpr (S::rows_in_registers) {
        constexpr int size = By > 0 ? By : -By;
        KERNEL_UNROLL
        for (int k = 0; k < Tile<S>::rows; k += size) {
            const int j = By > 0 ? k : Tile<S>::rows - size - k;
            if (By > 0 ? from <= j && j < to : to < j && j <= from) {
                step(j);
            }
        }
    } else {
        for (Place j = from; By > 0 ? j < to : j > to; j += By) {
            step(j);
        }
    }
}

// A lane's sweep must start from what the halo before it leaves. So `sweep` so many of a run's
// rows, and pass the state on to the next lane, as often as it takes to cross a halo.
template <class Sweep>
KERNEL_INLINE void cross_halo(int rows, int halo, Sweep sweep) {
    int part = halo;
    while (part > rows) {
        part -= rows;
    }
    for (int left = halo; left > 0; left -= part, part = rows) {
        sweep(part);
    }
}

// The equations of the knots from `low` on, in runs of `rows`. A knot's piece runs to the next knot
// of its envelope, which is two on.
template <class S, class V>
KERNEL_INLINE void set_up(const Knots<typename S::T>& knots, int low, int rows, Row<V>* row) {
    typedef typename S::T T;
    constexpr int D = S::depth;
    V t[D + 2];
    V y[D + 2];
    V length[2];  // of each envelope's piece before
    V slope[2];
    KERNEL_UNROLL
    for (int i = 0; i < 4; i += D) {
        S::load_runs(knots.time + low - 2 + i, rows, t + i);
        S::load_runs(knots.value + low - 2 + i, rows, y + i);
    }
    KERNEL_UNROLL
    for (int i = 0; i < 2; ++i) {
        length[i] = t[i + 2] - t[i];
        slope[i] = (y[i + 2] - y[i]) / length[i];
        t[i] = t[i + 2];
        y[i] = y[i + 2];
    }
    each_row<S, D>(0, rows, [&](Place j) KERNEL_LAMBDA {
        S::load_runs(knots.time + low + j + 2, rows, t + 2);
        S::load_runs(knots.value + low + j + 2, rows, y + 2);
        KERNEL_UNROLL
        for (int i = 0; i < D; ++i) {
            const V own_length = t[i + 2] - t[i];
            const V own_slope = (y[i + 2] - y[i]) / own_length;
            const V scale = T(0.5) / (length[i % 2] + own_length);
            row[j + i] = {length[i % 2] * scale, (own_slope - slope[i % 2]) * scale};
            length[i % 2] = own_length;
            slope[i % 2] = own_slope;
        }
        KERNEL_UNROLL
        for (int i = 0; i < 2; ++i) {
            t[i] = t[D + i];
            y[i] = y[D + i];
        }
    });
}

// The forward sweep's state for one envelope. The pivots are the leading determinants, which shrink
// only slowly, so that no step waits for a division.
template <class S>
struct Elimination {
    typedef typename S::V V;
    V pivot = S::splat(1);
    V above = S::splat(0);
    V side = S::splat(0);

    KERNEL_INLINE void take(const Row<V>& row) {
        const V before = pivot;
        pivot = before - row.weight * above;
        above = (typename S::T(0.5) - row.weight) * before;
        side = row.side * before - row.weight * side;
    }
    KERNEL_INLINE void pass_on() {
        pivot = S::from_before(pivot, 1);
        above = S::from_before(above, 0);
        side = S::from_before(side, 0);
    }
};

// The two envelopes take turns. Crossing the halo takes only multiply-adds and shuffles.
template <class S, class V>
KERNEL_INLINE void eliminate(Row<V>* row, int rows, int halo) {
    Elimination<S> state[2];
    cross_halo(rows, halo, [&](int part) KERNEL_LAMBDA {
        each_row<S, 2>(rows - part, rows, [&](Place j) KERNEL_LAMBDA {
            state[0].take(row[j]);
            state[1].take(row[j + 1]);
        });
        state[0].pass_on();
        state[1].pass_on();
    });
    each_row<S, 2>(0, rows, [&](Place j) KERNEL_LAMBDA {
        KERNEL_UNROLL
        for (int envelope = 0; envelope < 2; ++envelope) {
            Row<V>& own = row[j + envelope];
            state[envelope].take(own);
            const V per_pivot = 1 / state[envelope].pivot;
            own.weight = state[envelope].above * per_pivot;
            own.side = state[envelope].side * per_pivot;
        }
    });
}

// The backward sweep, which leaves `m` in the order of the knots.
template <class S, class V>
KERNEL_INLINE void substitute(const Row<V>* row, int rows, int halo, typename S::T* m) {
    constexpr int D = S::depth;
    V after[2] = {S::splat(0), S::splat(0)};
    cross_halo(rows, halo, [&](int part) KERNEL_LAMBDA {
        each_row<S, -2>(part - 2, -2, [&](Place j) KERNEL_LAMBDA {
            after[0] = row[j].side - row[j].weight * after[0];
            after[1] = row[j + 1].side - row[j + 1].weight * after[1];
        });
        after[0] = S::from_after(after[0], 0);
        after[1] = S::from_after(after[1], 0);
    });
    each_row<S, -D>(rows - D, -D, [&](Place j) KERNEL_LAMBDA {
        V found[D];
        KERNEL_UNROLL
        for (int i = D - 1; i >= 0; --i) {
            after[i % 2] = row[j + i].side - row[j + i].weight * after[i % 2];
            found[i] = after[i % 2];
        }
        S::store_runs(m + j, rows, found);
    });
    S::store(m + rows * S::width, S::splat(0));
    S::sync();
}

// The pieces that start at knots [low, low + count).
template <class S, bool WithGap>
KERNEL_RARE void fit_splines(const Knots<typename S::T>& knots, int low, int count, Tile<S>& tile) {
    typedef typename S::T T;
    typedef typename S::V V;
    const int rows = (count + S::depth * S::width - 1) / (S::depth * S::width) * S::depth;
    const int halo = smaller(halo_knots<S>, (count - 1) / rows * rows);
    Row<V> row[Tile<S>::rows];
    T* const m = tile.spare[0];
    set_up<S>(knots, low, rows, row);
    eliminate<S>(row, rows, halo);
    substitute<S>(row, rows, halo, m);

    const T* const time = knots.time + low;
    const T* const value = knots.value + low;
    add_envelopes<S, WithGap>(time, count, tile, [&](Place i, V* cubic) KERNEL_LAMBDA {
        const V length = S::load(time + i + 2) - S::load(time + i);
        const V per_length = 1 / length;
        const V here = S::load(m + i);
        const V change = S::load(m + i + 2) - here;
        cubic[0] = S::load(value + i);
        cubic[2] = 3 * here;
        cubic[3] = change * per_length;
        cubic[1] = (S::load(value + i + 2) - cubic[0]) * per_length - length * (cubic[2] + change);
    });
}
