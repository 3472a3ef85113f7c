// Gaussian noise that depends only on the seed, the stream, the member and the sample: Philox4x32-10
// (Salmon et al. 2011), then Box-Muller. The logarithm and the sine are series, good to float32
// rounding, because calls into libm would keep the lanes from vectorising.
#pragma once

#include "common.h"

#if defined(__CUDACC__)
KERNEL_INLINE int bits_of(float x) { return __float_as_int(x); }
KERNEL_INLINE float float_of(int x) { return __int_as_float(x); }
KERNEL_INLINE float root_of(float x) { return sqrtf(x); }
#else
KERNEL_INLINE int bits_of(float x) { return __builtin_bit_cast(int, x); }
KERNEL_INLINE float float_of(int x) { return __builtin_bit_cast(float, x); }
KERNEL_INLINE float root_of(float x) { return __builtin_sqrtf(x); }
#endif

KERNEL_INLINE float uniform(unsigned word) { return (float(int(word >> 9)) + 0.5f) / 8388608.0f; }

KERNEL_INLINE float logarithm(float x) {
    const int exponent = (bits_of(x) - 0x3f3504f3) >> 23;  // leaves a mantissa in [0.71, 1.41)
    const float mantissa = float_of(bits_of(x) - exponent * (1 << 23));
    const float s = (mantissa - 1) / (mantissa + 1), q = s * s;
    const float series = 1 + q * (1.0f / 3 + q * (1.0f / 5 + q * (1.0f / 7 + q * (1.0f / 9))));
    return 0.69314718f * float(exponent) + 2 * s * series;
}

KERNEL_INLINE void box_muller(unsigned a, unsigned b, float& first, float& second) {
    const float radius = root_of(-2 * logarithm(uniform(a)));
    // Half the angle lies within a quarter turn of zero, where the series are short.
    const float x = 3.14159265f * (uniform(b) - 0.5f), q = x * x;
    const float sine = x * (1 + q * (-1.0f / 6 + q * (1.0f / 120 + q * (-1.0f / 5040 +
                       q * (1.0f / 362880 + q * (-1.0f / 39916800))))));
    const float cosine = 1 + q * (-0.5f + q * (1.0f / 24 + q * (-1.0f / 720 + q * (1.0f / 40320 +
                         q * (-1.0f / 3628800 + q * (1.0f / 479001600))))));
    first = radius * (cosine * cosine - sine * sine);
    second = radius * 2 * sine * cosine;
}

// Four samples for each lane, from sample 4 * block on.
template <int Width>
KERNEL_INLINE void four_normals(unsigned block, unsigned member, unsigned stream,
                                unsigned long long seed, float (*normal)[Width]) {
    // 32-bit words in 64-bit lanes, so that a vector unit multiplies them without shuffling.
    unsigned long long a[Width], b[Width], c[Width], d[Width];
    for (int lane = 0; lane < Width; ++lane) {
        a[lane] = block + lane;
        b[lane] = member;
        c[lane] = stream;
        d[lane] = 0;
    }
    unsigned key0 = unsigned(seed), key1 = unsigned(seed >> 32);
    for (int round = 0; round < 10; ++round) {
        KERNEL_SIMD
        for (int lane = 0; lane < Width; ++lane) {
            const unsigned long long p = 0xD2511F53ull * unsigned(a[lane]), q = 0xCD9E8D57ull * unsigned(c[lane]);
            a[lane] = (q >> 32) ^ b[lane] ^ key0;
            b[lane] = q;
            c[lane] = (p >> 32) ^ d[lane] ^ key1;
            d[lane] = p;
        }
        key0 += 0x9E3779B9u;
        key1 += 0xBB67AE85u;
    }
    KERNEL_SIMD
    for (int lane = 0; lane < Width; ++lane) {
        box_muller(a[lane], b[lane], normal[0][lane], normal[1][lane]);
        box_muller(c[lane], d[lane], normal[2][lane], normal[3][lane]);
    }
}

template <class S, class T>
KERNEL_INLINE void draw(T* out, Span span, unsigned long long seed, unsigned member, unsigned stream) {
    constexpr int W = S::noise_lanes;
    // A row has room past its end for the rest of the last turn.
    for (int t = span.from + 4 * W * S::thread(); t < span.to; t += 4 * W * S::threads) {
        float normal[4][W];
        four_normals<W>(unsigned(t / 4), member, stream, seed, normal);
        for (int lane = 0; lane < W; ++lane)
            for (int k = 0; k < 4; ++k) out[Index(t) + 4 * lane + k] = normal[k][lane];
    }
}
