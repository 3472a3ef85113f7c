// Signals into slots, and slots into sums.
#pragma once

#include "common.h"

// out = signal + gain * noise. `out` may be `noise`, which is not read if the gain is zero.
template <class S, class T>
KERNEL_INLINE void mix(T* out, const T* noise, const double* signal, double gain, Span span) {
    if (gain == 0) {
        KERNEL_SIMD
        EACH (t, span.from, span.to) {
            out[t] = T(signal[t]);
        }
        return;
    }
    KERNEL_SIMD
    EACH (t, span.from, span.to) {
        out[t] = T(signal[t] + gain * double(noise[t]));
    }
}

// Add Draws draws to float64 sums. A draw is Copies adjacent slots, which count as their mean: two
// for a complementary pair. Several draws at once pass over the sums less often.
template <class S, int Copies, int Draws, bool Squares, class T>
KERNEL_INLINE void add_draws(const T* __restrict values, Index pitch, Span span,
                             double* __restrict sums, double* __restrict squares) {
    EACH (t, span.from, span.to) {
        double sum = 0;
        double square = 0;
        KERNEL_UNROLL
        for (int k = 0; k < Draws; ++k) {
            const T* p = values + Copies * k * pitch + t;
            const double x = Copies == 1 ? p[0] : 0.5 * (double(p[0]) + p[pitch]);
            sum += x;
            square += x * x;
        }
        sums[t] += sum;
        if (Squares) {
            squares[t] += square;
        }
    }
}

template <class S, int Copies, bool Squares, class T>
KERNEL_RARE void add_slots(const T* values, Index pitch, int slot, int end, Span span, double* sums,
                           double* squares) {
    for (; slot + 4 * Copies <= end; slot += 4 * Copies) {
        add_draws<S, Copies, 4, Squares>(values + slot * pitch, pitch, span, sums, squares);
    }
    for (; S::threads == 1 && slot + 2 * Copies <= end; slot += 2 * Copies) {
        add_draws<S, Copies, 2, Squares>(values + slot * pitch, pitch, span, sums, squares);
    }
    for (; slot < end; slot += Copies) {
        add_draws<S, Copies, 1, Squares>(values + slot * pitch, pitch, span, sums, squares);
    }
}

// Add slots [slot, end). A sample has one owner, so the sums need no atomics and repeat exactly.
template <class S, class T>
KERNEL_INLINE void add(const T* values, Index pitch, int slot, int end, int copies, Span span,
                       double* sums, double* squares) {
    if (copies == 1 && squares) {
        add_slots<S, 1, true>(values, pitch, slot, end, span, sums, squares);
    } else if (copies == 1) {
        add_slots<S, 1, false>(values, pitch, slot, end, span, sums, nullptr);
    } else if (squares) {
        add_slots<S, 2, true>(values, pitch, slot, end, span, sums, squares);
    } else {
        add_slots<S, 2, false>(values, pitch, slot, end, span, sums, nullptr);
    }
}
