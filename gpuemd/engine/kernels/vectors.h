// The CPU's lane type, as wide as the instruction set that this file is compiled for.
// Arithmetic uses the compiler's vector types. Only masks need intrinsics.
#pragma once

#include <cstdint>
#include <type_traits>

#include "lanes.h"

#if defined(__SSE2__)
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
constexpr int vector_bytes = 64;
#elif defined(__AVX2__)
constexpr int vector_bytes = 32;
#else
constexpr int vector_bytes = 16;
#endif

template <class Real>
struct Vector {
    typedef Real T;
    typedef Real V __attribute__((vector_size(vector_bytes)));
    static constexpr int width = vector_bytes / sizeof(Real);
    static constexpr int stride = width;
    static constexpr bool single = sizeof(Real) == 4;
    // float32 runs only on grids where most samples hold some lane's extremum, and there a
    // masked step costs less than a mispredicted branch.
    static constexpr bool dense = single;
    static constexpr bool tiled = true;

    static KERNEL_INLINE V splat(T x) { return x - V{}; }
    // Batches are aligned to 64 bytes.
    static KERNEL_INLINE V load(const T* p) { return *reinterpret_cast<const V*>(p); }
    static KERNEL_INLINE void store(T* p, V x) { *reinterpret_cast<V*>(p) = x; }

#if defined(__AVX512F__)
    typedef std::conditional_t<single, __mmask16, __mmask8> Mask;
    static KERNEL_INLINE Mask greater(V a, V b) {
        if constexpr (single) return _mm512_cmp_ps_mask(a, b, _CMP_GT_OQ);
        else return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ);
    }
    static KERNEL_INLINE V select(Mask m, V a, V b) {
        if constexpr (single) return _mm512_mask_blend_ps(m, b, a);
        else return _mm512_mask_blend_pd(m, b, a);
    }
    static KERNEL_INLINE unsigned bits(Mask m) { return m; }
    static KERNEL_INLINE Mask from_bits(unsigned b) { return Mask(b); }
#else
    typedef std::conditional_t<single, std::int32_t, std::int64_t> Word;
    typedef Word Mask __attribute__((vector_size(vector_bytes)));
    static KERNEL_INLINE Mask greater(V a, V b) { return (Mask)(a > b); }
    static KERNEL_INLINE V select(Mask m, V a, V b) {
#if defined(__AVX2__)
        if constexpr (single) return _mm256_blendv_ps(b, a, (V)m);
        else return _mm256_blendv_pd(b, a, (V)m);
#else
        return (V)((m & (Mask)a) | (~m & (Mask)b));
#endif
    }
    static KERNEL_INLINE unsigned bits(Mask m) {
#if defined(__AVX2__)
        if constexpr (single) return _mm256_movemask_ps((V)m);
        else return _mm256_movemask_pd((V)m);
#elif defined(__SSE2__)
        if constexpr (single) return _mm_movemask_ps((V)m);
        else return _mm_movemask_pd((V)m);
#else
        unsigned b = 0;
        for (int lane = 0; lane < width; ++lane) b |= unsigned(m[lane]) & (1u << lane);
        return b;
#endif
    }
    static KERNEL_INLINE Mask from_bits(unsigned b) {
        Mask m{};
        for (int lane = 0; lane < width; ++lane) m[lane] = -Word((b >> lane) & 1u);
        return m;
    }
#endif
    static KERNEL_INLINE Mask both(Mask a, Mask b) { return a & b; }
    static KERNEL_INLINE Mask either(Mask a, Mask b) { return a | b; }
    static KERNEL_INLINE Mask differ(Mask a, Mask b) { return a ^ b; }
    static KERNEL_INLINE Mask without(Mask a, Mask b) { return a & ~b; }
};
