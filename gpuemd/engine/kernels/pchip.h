// Shape-preserving cubics (Fritsch and Butland 1984), which cannot overshoot their knots.
#pragma once

#include "pieces.h"

// The derivative at an end, from the nearest two pieces' lengths and slopes (Moler 2004).
template <class T>
KERNEL_INLINE T end_derivative(T near, T far, T slope, T other) {
    const T d = slope + (slope - other) * near / (near + far);
    return d * slope <= 0 ? 0 : slope * other <= 0 && d / slope > 3 ? 3 * slope : d;
}

// The pieces that start at knots [low, low + knots).
template <class S, bool WithGap>
KERNEL_RARE void fit_pchips(const Knots<typename S::T>& k, int low, int knots, Tile<S>& tile) {
    typedef typename S::T T;
    typedef typename S::V V;
    constexpr int W = S::width;
    const Place end = (knots + W - 1) / W * W;
    const T* const time = k.time + low;
    const T* const value = k.value + low;
    T* const inverse = tile.spare[0] + W;
    T* const slope = tile.spare[1] + W;
    T* const derivative = tile.spare[2] + W;
    const V zero = S::splat(0);
    S::store(inverse - W, zero);
    S::store(slope - W, zero);
    S::store(derivative - W, zero);
    for (Place i = 0; i <= end; i += W) {
        const V r = 1 / (S::load(time + i + 2) - S::load(time + i));
        S::store(inverse + i, r);
        S::store(slope + i, (S::load(value + i + 2) - S::load(value + i)) * r);
    }
    S::sync();
    for (Place i = 0; i <= end; i += W) {
        // A harmonic mean of the slopes on both sides, or zero where the knot is an extremum.
        const V before = S::load(slope + i - 2);
        const V after = S::load(slope + i);
        const V product = before * after;
        const V left = S::load(time + i) - S::load(time + i - 2);
        const V right = S::load(time + i + 2) - S::load(time + i);
        const V first = left + 2 * right;
        const V second = right + 2 * left;
        const V below = first * after + second * before;
        S::store(derivative + i, (product > 0 ? (first + second) * product : zero) /
                                     (product > 0 ? below : zero + 1));
    }
    S::sync();
    if (S::thread() == 0) {
        for (int e = 0; e < 2; ++e) {
            auto length = [&](int i) KERNEL_LAMBDA { return time[i + 2] - time[i]; };
            const int last = knots - 1 - e;
            if (low == 0) {
                derivative[e] = end_derivative(length(e), length(e + 2), slope[e], slope[e + 2]);
            }
            if (low + knots == k.count) {
                derivative[last] = end_derivative(length(last - 2), length(last - 4),
                                                  slope[last - 2], slope[last - 4]);
            }
        }
    }
    S::sync();
    add_envelopes<S, WithGap>(time, knots, tile, [&](Place i, V* cubic) KERNEL_LAMBDA {
        const V d = S::load(derivative + i);
        const V s = S::load(slope + i);
        const V r = S::load(inverse + i);
        const V excess = d + S::load(derivative + i + 2) - 2 * s;
        cubic[0] = S::load(value + i);
        cubic[1] = d;
        cubic[2] = (s - d - excess) * r;
        cubic[3] = excess * r * r;
    });
}
