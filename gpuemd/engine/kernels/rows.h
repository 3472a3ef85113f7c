// Plain arithmetic on whole rows, which NumPy does too, but in many calls. native.py loads these.
#pragma once

#include "common.h"

constexpr int ways = 16;  // sums that run side by side, so that a compiler may vectorise them

// `join` all of value(0) to value(n - 1), from zero.
template <class Value, class Join>
KERNEL_INLINE double reduce(Index n, Value value, Join join) {
    double parts[ways] = {};
    double all = 0;
    Index t = 0;
    for (; t + ways <= n; t += ways) {
        KERNEL_SIMD
        for (int k = 0; k < ways; ++k) {
            parts[k] = join(parts[k], value(t + k));
        }
    }
    for (; t < n; ++t) {
        all = join(all, value(t));
    }
    for (int k = 0; k < ways; ++k) {
        all = join(all, parts[k]);
    }
    return all;
}

template <class Value>
KERNEL_INLINE double mean_of(Index n, Value value) {
    return reduce(n, value, [](double a, double b) { return a + b; }) / n;
}

KERNEL_INLINE double peak_of(const double* x, Index n) {
    return reduce(
        n, [&](Index t) { return __builtin_fabs(x[t]); },
        [](double a, double b) { return a > b ? a : b; });
}

template <class T>
double deviation_of(const T* x, int n) {
    const double mean = mean_of(n, [&](Index t) { return double(x[t]); });
    return __builtin_sqrt(mean_of(n, [&](Index t) { return (x[t] - mean) * (x[t] - mean); }));
}

// As `prepare` in signals.py. Returns false where a sample is missing, or the size is extreme.
inline bool normalise(double* x, int n, double& offset, double& scale) {
    const double peak = peak_of(x, n);
    const double first = x[0];
    if (peak > 1e100 || (peak < 1e-100 && peak > 0)) {
        return false;
    }
    const double mean = mean_of(n, [&](Index t) { return x[t] - first; });
    if (mean != mean) {
        return false;
    }
    for (int t = 0; t < n; ++t) {
        x[t] = (x[t] - first) - mean;
    }
    offset = first + mean, scale = __builtin_sqrt(mean_of(n, [&](Index t) { return x[t] * x[t]; }));
    const double by = scale ? scale : 1;
    for (int t = 0; t < n; ++t) {
        x[t] /= by;
    }
    return true;
}

// As `refine` in grid.py, from m samples to n. `fine` has room for n, and `spare` for half.
inline void refine(const double* x, int m, double* fine, int n, double* spare) {
    const int half = n / 2 + 1;
    if (m < half) {
        refine(x, m, spare, half, fine);
        x = spare;
    }
    KERNEL_SIMD
    for (Place j = 1; j < half - 2; ++j) {
        fine[2 * j] = x[j];
        fine[2 * j + 1] = 0.5625 * (x[j] + x[j + 1]) - 0.0625 * (x[j - 1] + x[j + 2]);
    }
    fine[0] = x[0];
    fine[1] = 0.375 * x[0] + 0.75 * x[1] - 0.125 * x[2];
    fine[2 * half - 4] = x[half - 2];
    fine[2 * half - 3] = 0.375 * x[half - 1] + 0.75 * x[half - 2] - 0.125 * x[half - 3];
    if (n % 2) {
        fine[n - 1] = x[half - 1];
    }
}

// As `causal_filter` in fir.py, for one row.
template <class S, class T>
void causal_filter(const T* x, int n, const T* taps, int count, const double* weights,
                   double* out) {
    constexpr int W = S::width;
    constexpr int strips = 8;
    auto one = [&](int t) {
        T sum = 0;
        for (int k = 0; k < count && k <= t; ++k) {
            sum += taps[k] * x[t - k];
        }
        out[t] = sum * weights[t];
    };
    int t = 0;
    for (; t < smaller(count, n); ++t) {
        one(t);
    }
    for (; t + strips * W <= n; t += strips * W) {
        typename S::V sums[strips] = {};
        for (Place k = 0; k < count; ++k) {
            for (int i = 0; i < strips; ++i) {
                sums[i] += taps[k] * S::load(x + t - k + i * W);
            }
        }
        T all[strips * W];
        for (int i = 0; i < strips; ++i) {
            S::store(all + i * W, sums[i]);
        }
        KERNEL_SIMD
        for (int i = 0; i < strips * W; ++i) {
            out[t + i] = all[i] * weights[t + i];
        }
    }
    for (; t < n; ++t) {
        one(t);
    }
}
