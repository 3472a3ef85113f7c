// Take one mode off a residue, and move what is left to a coarser grid where asked.
#pragma once

#include "sift.h"

// Returns the lanes that had a mode to give.
template <class L, int Rule>
KERNEL_INLINE typename L::Mask sift_to_mode(typename L::T* h, int n, Stack<L> stack,
                                            const Sifting& how, const volatile int* cancelled) {
    typename L::Mask active = L::from_bits(~0u), found = L::from_bits(0);
    Judge<L, Rule> judge;
    for (int count = 0; count < how.sifts && L::bits(active); ++count) {
        if (cancelled && *cancelled) break;
        Tally<L, Rule> tally(how);
        active = sift<L, Rule>(h, n, stack, typename L::T(how.tie), active, tally);
        found = L::either(found, active);
        active = L::without(active, judge.met(tally, how, n));
    }
    return found;
}

// The residue keeps its even samples. What interpolation cannot restore from them stays in the
// mode, so nothing is lost. grid.py has the same two operators.
template <class L>
KERNEL_INLINE void split_coarse(typename L::T* residue, typename L::T* mode, int n,
                                typename L::Mask found) {
    typedef typename L::V V;
    auto r = [&](int t) { return residue + Index(t) * L::stride; };
    auto h = [&](int t) { return mode + Index(t) * L::stride; };
    V rest = L::splat(0), before = rest;
    for (int t = 0; t < n; ++t) {
        const V whole = L::load(r(t));
        before = rest;
        rest = L::select(found, whole - L::load(h(t)), whole);
        L::store(h(t), whole);
        if (t % 2 == 0) L::store(r(t / 2), rest);
    }
    const int m = n / 2 + 1;
    if (n % 2 == 0) L::store(r(m - 1), rest + rest - before);
    for (int j = 0; 2 * j < n; ++j) {
        const V a = L::load(r(j));
        L::store(h(2 * j), L::load(h(2 * j)) - a);
        if (2 * j + 1 == n) break;
        const V b = L::load(r(j + 1));
        const V outer_a = j > 0 ? L::load(r(j - 1)) : L::splat(3) * (a - b) + L::load(r(j + 2));
        const V outer_b = j + 2 < m ? L::load(r(j + 2)) : L::splat(3) * (b - a) + outer_a;
        const V between = L::splat(0.5625f) * (a + b) - L::splat(0.0625f) * (outer_a + outer_b);
        L::store(h(2 * j + 1), L::load(h(2 * j + 1)) - between);
    }
}

template <class L, int Rule>
KERNEL_INLINE unsigned peel(typename L::T* residue, typename L::T* mode, int n, Stack<L> stack,
                            const Sifting& how, bool coarsen, const volatile int* cancelled) {
    const Index size = Index(n) * L::stride;
    for (Index i = 0; i < size; i += L::stride) L::store(mode + i, L::load(residue + i));
    const typename L::Mask found = sift_to_mode<L, Rule>(mode, n, stack, how, cancelled);
    if (coarsen) {
        split_coarse<L>(residue, mode, n, found);
    } else {
        for (Index i = 0; i < size; i += L::stride) {
            const typename L::V h = L::select(found, L::load(mode + i), L::splat(0));
            L::store(mode + i, h);
            L::store(residue + i, L::load(residue + i) - h);
        }
    }
    return L::bits(found);
}
