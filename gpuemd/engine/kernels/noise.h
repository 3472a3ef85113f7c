// Gaussian noise that depends only on the seed, the stream, the member and the sample:
// Philox4x32-10 (Salmon et al. 2011), then Box-Muller. The logarithm and the sine are series, good
// to float32 rounding, because calls into libm would keep the lanes from vectorising.
#pragma once

#include "common.h"

#if defined(__CUDACC__)
KERNEL_INLINE int bits_of(float x) {
    return __float_as_int(x);
}
KERNEL_INLINE float float_of(int x) {
    return __int_as_float(x);
}
KERNEL_INLINE float root_of(float x) {
    return sqrtf(x);
}
#else
KERNEL_INLINE int bits_of(float x) {
    return __builtin_bit_cast(int, x);
}
KERNEL_INLINE float float_of(int x) {
    return __builtin_bit_cast(float, x);
}
KERNEL_INLINE float root_of(float x) {
    return __builtin_sqrtf(x);
}
#endif

KERNEL_INLINE float uniform(unsigned word) {
    return (float(int(word >> 9)) + 0.5f) / 8388608.0f;
}

KERNEL_INLINE float logarithm(float x) {
    const int exponent = (bits_of(x) - 0x3f3504f3) >> 23;  // leaves a mantissa in [0.71, 1.41)
    const float mantissa = float_of(bits_of(x) - exponent * (1 << 23));
    const float s = (mantissa - 1) / (mantissa + 1);
    const float q = s * s;
    const float series = 1 + q * (1.0f / 3 + q * (1.0f / 5 + q * (1.0f / 7 + q * (1.0f / 9))));
    return 0.69314718f * float(exponent) + 2 * s * series;
}

KERNEL_INLINE void box_muller(unsigned a, unsigned b, float& first, float& second) {
    const float radius = root_of(-2 * logarithm(uniform(a)));
    // Half the angle lies within a quarter turn of zero, where the series are short.
    const float x = 3.14159265f * (uniform(b) - 0.5f);
    const float q = x * x;
    const float sine =
        x * (1 + q * (-1.0f / 6 +
                      q * (1.0f / 120 +
                           q * (-1.0f / 5040 + q * (1.0f / 362880 + q * (-1.0f / 39916800))))));
    const float cosine =
        1 + q * (-0.5f + q * (1.0f / 24 + q * (-1.0f / 720 +
                                               q * (1.0f / 40320 + q * (-1.0f / 3628800 +
                                                                        q * (1.0f / 479001600))))));
    first = radius * (cosine * cosine - sine * sine);
    second = radius * 2 * sine * cosine;
}

// Each block of four samples has a counter, which gives two pairs of words.
template <class S, class T>
KERNEL_INLINE void draw(T* out, Span span, unsigned long long seed, unsigned member,
                        unsigned stream) {
    typedef
        typename S::Words Words;  // 32 bits in each 64, so that a vector multiplies them in place
    constexpr int blocks = S::noise_blocks;
    constexpr int lanes = sizeof(Words) / 8;
    constexpr int abreast = blocks > lanes ? 2 : 1;
    // A row has room past its end for the rest of the last turn.
    for (int t = span.from + 4 * blocks * S::thread(); t < span.to; t += 4 * blocks * S::threads) {
        unsigned radii[2 * blocks];
        unsigned angles[2 * blocks];
        for (int block = 0; block < blocks; block += abreast * lanes) {
            Words a[abreast];
            Words b[abreast];
            Words c[abreast];
            Words d[abreast];
            for (int k = 0; k < abreast; ++k) {
                a[k] = S::counting_words(t / 4 + block + k * lanes);
                b[k] = Words{} + member;
                c[k] = Words{} + stream;
                d[k] = Words{};
            }
            KERNEL_UNROLL
            for (unsigned round = 0; round < 10; ++round) {
                for (int k = 0; k < abreast; ++k) {
                    const Words p = S::times(a[k], 0xD2511F53);
                    const Words q = S::times(c[k], 0xCD9E8D57);
                    a[k] = (q >> 32) ^ b[k] ^ (unsigned(seed) + round * 0x9E3779B9u);
                    b[k] = q;
                    c[k] = (p >> 32) ^ d[k] ^ (unsigned(seed >> 32) + round * 0xBB67AE85u);
                    d[k] = p;
                }
            }
            for (int k = 0; k < abreast; ++k) {
                S::store_pairs(radii + 2 * (block + k * lanes), a[k], c[k]);
                S::store_pairs(angles + 2 * (block + k * lanes), b[k], d[k]);
            }
        }
        KERNEL_SIMD
        for (int pair = 0; pair < 2 * blocks; ++pair) {
            float first;
            float second;
            box_muller(radii[pair], angles[pair], first, second);
            out[Index(t) + 2 * pair] = first;
            out[Index(t) + 2 * pair + 1] = second;
        }
    }
}
