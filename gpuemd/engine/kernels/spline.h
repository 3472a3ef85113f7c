// Natural cubic splines through the maxima and the minima, solved by the Thomas algorithm as
// the knots stream past. Maxima and minima alternate, so one masked step serves both envelopes:
// it works on `due`, the envelope whose knot comes next, and then swaps it with `other`.
// The unknown at a knot, m, is a sixth of the second derivative. Positions are kept as
// distances from a knot, which stay exact in float32.
#pragma once

#include "lanes.h"

// The segment that ends at a knot: m at its left end is d - c * (m at its right end).
// A length of zero marks a lane that has no knot in this row.
template <class L>
struct Row {
    typename L::V length, slope, c, d;

    KERNEL_INLINE void store(typename L::T* stack, Index row) const {
        typename L::T* p = stack + row * 4 * L::stride;
        L::store(p, length);
        L::store(p + L::stride, slope);
        L::store(p + 2 * L::stride, c);
        L::store(p + 3 * L::stride, d);
    }
    static KERNEL_INLINE Row load(const typename L::T* stack, Index row) {
        const typename L::T* p = stack + row * 4 * L::stride;
        return {L::load(p), L::load(p + L::stride), L::load(p + 2 * L::stride),
                L::load(p + 3 * L::stride)};
    }
};

template <class L>
KERNEL_INLINE void take_turn(typename L::Mask knot, typename L::V& due, typename L::V& other,
                             typename L::V fresh) {
    due = L::select(knot, other, due);
    other = L::select(knot, fresh, other);
}

// The forward pass.
template <class L>
struct Elimination {
    typedef typename L::V V;
    struct Envelope {
        V age, y;          // the last knot: samples since it, and its value
        V diagonal, side;  // what the rows so far add to that knot's equation
    } due, other;

    KERNEL_INLINE Elimination(V first, V second) {
        // A huge diagonal pins m to zero at the end knot.
        const V zero = L::splat(0), pinned = L::splat(1e20f);
        due = {zero, first, pinned, zero};
        other = {zero, second, pinned, zero};
    }

    KERNEL_INLINE void advance(V samples) {
        due.age += samples;
        other.age += samples;
    }

    KERNEL_INLINE Row<L> push(typename L::Mask knot, V y) {
        const V length = due.age, twice = length + length;
        const V pivot = due.diagonal + twice;
        // One division gives the reciprocals of both the length and the pivot.
        const V shared = L::splat(1) / (length * pivot);
        const V slope = (y - due.y) * pivot * shared;
        const V c = length * length * shared;
        const V d = (slope - due.side) * (length * shared);
        take_turn<L>(knot, due.age, other.age, L::splat(0));
        take_turn<L>(knot, due.y, other.y, y);
        take_turn<L>(knot, due.diagonal, other.diagonal, twice - length * c);
        take_turn<L>(knot, due.side, other.side, slope + length * d);
        return {L::select(knot, length, L::splat(0)), slope, c, d};
    }
};

// The backward pass: each envelope's current cubic, in powers of the distance back from a knot.
template <class L>
struct Substitution {
    typedef typename L::V V;
    struct Envelope {
        V back, y, linear, square, cube;
        V m;  // at the segment's left end
        KERNEL_INLINE V value() const {
            return y + back * (linear + back * (square + back * cube));
        }
    } due, other;

    KERNEL_INLINE Substitution() {
        const V zero = L::splat(0);
        due = {zero, zero, zero, zero, zero, zero};
        other = due;
    }

    KERNEL_INLINE void retreat(V samples) {
        due.back += samples;
        other.back += samples;
    }

    KERNEL_INLINE void pop(const Row<L>& row, V y) {
        const typename L::Mask knot = L::greater(row.length, L::splat(0));
        const V right = due.m, left = row.d - row.c * right;
        const V linear = -row.slope - row.length * (right * L::splat(2) + left);
        take_turn<L>(knot, due.back, other.back, L::splat(0));
        take_turn<L>(knot, due.y, other.y, y);
        take_turn<L>(knot, due.linear, other.linear, linear);
        take_turn<L>(knot, due.square, other.square, right * L::splat(3));
        take_turn<L>(knot, due.cube, other.cube, (left - right) / row.length);
        take_turn<L>(knot, due.m, other.m, left);
    }
};
