// Extrema, plateaus, and the envelopes' values at the ends of the signal.
#pragma once

#include "lanes.h"

// A flat step takes the direction of the nearest step that is not flat. So a flat top is one
// extremum, at its middle sample, and a shelf on a slope is none. Step is 1 to walk forward
// from h, or -1 to walk backward from it.
template <class L, int Step>
struct Plateaus {
    typedef typename L::T T;
    int end[L::width];
    int middle[L::width];
    unsigned leaves_rising;

    KERNEL_INLINE Plateaus() : leaves_rising(0) {
        for (int lane = 0; lane < L::width; ++lane) end[lane] = middle[lane] = 0;
    }

    // Which of the `flat` lanes count as rising from sample t to the next.
    KERNEL_RARE unsigned rising(const T* h, int n, T tie, int t, unsigned flat, unsigned before) {
        unsigned result = 0;
        for (int lane = 0; lane < L::width; ++lane) {
            const unsigned bit = 1u << lane;
            if (!(flat & bit)) continue;
            if (t >= end[lane]) {
                int last = t + 1;
                T rise = 0;
                for (; last < n - 1; ++last) {
                    const T* p = h + Index(last) * Step * L::stride + lane;
                    rise = p[Step * L::stride] - p[0];
                    if (rise > tie || rise < -tie) break;
                }
                end[lane] = last;
                middle[lane] = last == n - 1 ? n : t == 0 ? 0 : t + (last - t + (Step < 0)) / 2;
                leaves_rising = rise > 0 ? leaves_rising | bit : leaves_rising & ~bit;
            }
            result |= (t < middle[lane] ? before : leaves_rising) & bit;
        }
        return result;
    }
};

// Walks a signal and says where each lane turns.
template <class L, int Step>
struct Walk {
    typedef typename L::T T;
    typedef typename L::V V;
    typedef typename L::Mask Mask;
    const T* h;
    int n;
    T tie;
    Mask active, rising;
    V value, next;

    KERNEL_INLINE Walk(const T* h_, int n_, T tie_, Mask active_, Plateaus<L, Step>& plateaus)
        : h(h_), n(n_), tie(tie_), active(active_), rising(L::from_bits(0)) {
        next = L::load(h);
        turns(0, plateaus);
    }

    // Move to sample t, which must follow the last, and return the lanes with an extremum there.
    KERNEL_INLINE Mask turns(int t, Plateaus<L, Step>& plateaus) {
        value = next;
        next = L::load(h + Index(t + 1) * Step * L::stride);
        const V rise = next - value;
        Mask up = L::greater(rise, L::splat(tie));
        const Mask down = L::greater(L::splat(-tie), rise);
        if (const unsigned flat = L::bits(L::without(active, L::either(up, down))))
            up = L::either(up, L::from_bits(plateaus.rising(h, n, tie, t, flat, L::bits(rising))));
        const Mask turned = L::differ(up, rising);
        rising = up;
        return turned;
    }
};

template <class L>
struct End {
    typename L::V nearer;   // the end value of the envelope that owns the nearest extremum
    typename L::V farther;  // that of the other envelope
    typename L::Mask siftable;  // lanes with three extrema or more
};

// Each envelope follows the line through its two nearest knots, for no more than their own
// spacing, and never cuts into the end sample.
template <class L, int Step>
KERNEL_INLINE End<L> find_end(const typename L::T* h, int n, typename L::T tie,
                              typename L::Mask active) {
    typedef typename L::V V;
    typedef typename L::Mask Mask;
    Plateaus<L, Step> plateaus;
    Walk<L, Step> walk(h, n, tie, active, plateaus);
    const V edge = walk.value, one = L::splat(1);
    const Mask maximum_first = walk.rising;
    V y[4], at[4];
    Mask seen[4];
    for (int k = 0; k < 4; ++k) {
        y[k] = edge;
        at[k] = L::splat(k);
        seen[k] = L::from_bits(0);
    }
    for (int t = 1; t < n - 1; ++t) {
        Mask turned = L::both(walk.turns(t, plateaus), active);
        if (!L::bits(turned)) continue;
        for (int k = 0; k < 4; ++k) {
            const Mask take = L::without(turned, seen[k]);
            turned = L::both(turned, seen[k]);
            y[k] = L::select(take, walk.value, y[k]);
            at[k] = L::select(take, L::splat(t), at[k]);
            seen[k] = L::either(seen[k], take);
        }
        if (!L::bits(L::without(active, seen[3]))) break;
    }
    const V a = y[0] + (y[0] - y[2]) * smaller<L>(one, at[0] / (at[2] - at[0]));
    const V line = y[1] + (y[1] - y[3]) * smaller<L>(one, at[1] / (at[3] - at[1]));
    const V b = L::select(seen[3], line, y[1]);
    End<L> end;
    end.nearer = L::select(maximum_first, larger<L>(a, edge), smaller<L>(a, edge));
    end.farther = L::select(maximum_first, smaller<L>(b, edge), larger<L>(b, edge));
    end.siftable = seen[2];
    return end;
}
