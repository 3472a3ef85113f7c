// Gaussian noise that depends only on the seed, the member and the sample: Philox4x32-10
// (Salmon et al. 2011), then Box-Muller. The logarithm and the sine are series, good to float32
// rounding, because calls into libm would keep the lanes from vectorising.
#pragma once

#include "lanes.h"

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

template <class L>
KERNEL_INLINE void draw(typename L::T* out, int n, unsigned long long seed,
                        const unsigned* members) {
    for (int t = 0; t < n; t += 4) {
        unsigned a[L::width], b[L::width], c[L::width], d[L::width];
        for (int lane = 0; lane < L::width; ++lane) {
            a[lane] = unsigned(t / 4);
            b[lane] = members[lane];
            c[lane] = d[lane] = 0;
        }
        unsigned key0 = unsigned(seed), key1 = unsigned(seed >> 32);
        for (int round = 0; round < 10; ++round) {
            KERNEL_SIMD
            for (int lane = 0; lane < L::width; ++lane) {
                const unsigned long long p = 0xD2511F53ull * a[lane], q = 0xCD9E8D57ull * c[lane];
                a[lane] = unsigned(q >> 32) ^ b[lane] ^ key0;
                b[lane] = unsigned(q);
                c[lane] = unsigned(p >> 32) ^ d[lane] ^ key1;
                d[lane] = unsigned(p);
            }
            key0 += 0x9E3779B9u;
            key1 += 0xBB67AE85u;
        }
        float normal[4][L::width];
        KERNEL_SIMD
        for (int lane = 0; lane < L::width; ++lane) {
            box_muller(a[lane], b[lane], normal[0][lane], normal[1][lane]);
            box_muller(c[lane], d[lane], normal[2][lane], normal[3][lane]);
        }
        for (int k = 0; k < 4; ++k)
            if (t + k < n)
                for (int lane = 0; lane < L::width; ++lane)
                    out[Index(t + k) * L::stride + lane] = normal[k][lane];
    }
}
