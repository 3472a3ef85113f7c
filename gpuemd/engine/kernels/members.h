// Signals into lanes, and lanes into sums.
#pragma once

#include "lanes.h"

// out = signals[rows] + gains * noise. `out` may be `noise`.
template <class L>
KERNEL_INLINE void mix(typename L::T* out, const typename L::T* noise, int n, const double* signals,
                       const int* rows, const double* gains) {
    typedef typename L::T T;
    const bool one_signal = rows[0] == rows[L::width - 1];
    const double* shared = signals + Index(rows[0]) * n;
    for (int t = 0; t < n; ++t) {
        const Index i = Index(t) * L::stride;
        double x[L::width];
        if (one_signal)
            for (int lane = 0; lane < L::width; ++lane) x[lane] = shared[t];
        else
            for (int lane = 0; lane < L::width; ++lane) x[lane] = signals[Index(rows[lane]) * n + t];
        KERNEL_SIMD
        for (int lane = 0; lane < L::width; ++lane)
            out[i + lane] = T(x[lane] + gains[lane] * double(noise[i + lane]));
    }
}

// The sum of Count values, taken as a tree, so that each level is one vector addition.
template <int Count>
KERNEL_INLINE double tree_sum(const double* x) {
    if constexpr (Count <= 1) {
        return x[0];
    } else {
        double half[Count / 2];
        KERNEL_SIMD
        for (int k = 0; k < Count / 2; ++k) half[k] = x[k] + x[k + Count / 2];
        return tree_sum<Count / 2>(half);
    }
}

// Add slots [begin, end) at samples [from, to) to float64 sums. A draw is Copies adjacent slots,
// which count as their mean: two for a complementary pair. `squares` may be null.
template <class T, int Stride, int Copies>
KERNEL_RARE void add(const T* values, Index pitch, int begin, int end, int from, int to,
                       double* sums, double* squares) {
    while (begin < end) {
        const int lane = begin % Stride;
        const int slots = end - begin < Stride - lane ? end - begin : Stride - lane;
        const T* group = values + Index(begin / Stride) * pitch * Stride + lane;
        for (int t = from; t < to; ++t) {
            const T* p = group + Index(t) * Stride;
            double sum = 0, square = 0;
            auto draw = [&](int k) {
                return Copies == 1 ? p[k] : 0.5 * (double(p[2 * k]) + p[2 * k + 1]);
            };
            if (Stride > 1 && slots == Stride) {
                constexpr int draws = (Stride + Copies - 1) / Copies;
                double x[draws], xx[draws];
                KERNEL_SIMD
                for (int k = 0; k < draws; ++k) {
                    x[k] = draw(k);
                    xx[k] = x[k] * x[k];
                }
                sum = tree_sum<draws>(x);
                square = tree_sum<draws>(xx);
            } else {
                for (int k = 0; k < slots / Copies; ++k) {
                    sum += draw(k);
                    square += draw(k) * draw(k);
                }
            }
            sums[t] += sum;
            if (squares) squares[t] += square;
        }
        begin += slots;
    }
}
