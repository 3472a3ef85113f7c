// What is left once a mode is sifted, on the same grid or on one of half the rate.
#pragma once

#include "common.h"

template <class S, class T>
KERNEL_INLINE void copy_samples(T* __restrict to, const T* __restrict from, int begin, int end) {
    EACH (t, begin, end) {
        to[t] = from[t];
    }
}

// `found` says whether there was a mode. If not, `mode` still holds the residue.
template <class S, class T>
KERNEL_INLINE void take_mode(T* __restrict residue, T* __restrict mode, Span span, bool found) {
    if (found) {
        EACH (t, span.from, span.to) {
            residue[t] -= mode[t];
        }
    } else {
        EACH (t, span.from, span.to) {
            mode[t] = 0;
        }
    }
}

// The span's part of the coarse grid, which has a sample past the end where the last one is odd.
KERNEL_INLINE Span halved(Span span) {
    return {span.from / 2, span.to == span.n ? span.n / 2 + 1 : span.to / 2, span.n / 2 + 1};
}

// The residue keeps its even samples. They go to `coarse`, with one more extrapolated at each end.
template <class S, class T>
KERNEL_INLINE void keep_even(const T* __restrict residue, const T* __restrict mode,
                             T* __restrict coarse, Span span, bool found) {
    const Span half = halved(span);
    const int n = span.n;
    const int m = half.n;
    const int to = (span.to + 1) / 2;
    auto rest = [&, share = T(found)](Index t)
                    KERNEL_LAMBDA { return residue[t] - share * mode[t]; };
    auto kept = [&](int j) KERNEL_LAMBDA {
        return 2 * j < n ? rest(2 * j) : 2 * rest(n - 1) - rest(n - 2);
    };
    EACH (j, half.from, to) {
        coarse[j] = rest(2 * Index(j));
    }
    if (S::thread() != 0) {
        return;
    }
    if (span.from == 0) {
        coarse[-1] = 3 * (kept(0) - kept(1)) + kept(2);
    }
    if (span.to != n) {
        return;
    }
    if (n % 2 == 0) {
        coarse[m - 1] = kept(m - 1);
    }
    coarse[m] = 3 * (kept(m - 1) - kept(m - 2)) + kept(m - 3);
}

// What interpolation cannot restore from them is the mode, so nothing is lost. grid.py has the same
// two operators.
template <class S, class T>
KERNEL_INLINE void take_detail(const T* __restrict residue, T* __restrict mode,
                               const T* __restrict coarse, Span span) {
    const int to = span.to / 2;
    EACH (j, span.from / 2, to) {
        const T between =
            T(0.5625) * (coarse[j] + coarse[j + 1]) - T(0.0625) * (coarse[j - 1] + coarse[j + 2]);
        mode[2 * Index(j)] = residue[2 * Index(j)] - coarse[j];
        mode[2 * Index(j) + 1] = residue[2 * Index(j) + 1] - between;
    }
    if (span.to % 2 && S::thread() == 0) {
        mode[2 * to] = residue[2 * to] - coarse[to];
    }
}
