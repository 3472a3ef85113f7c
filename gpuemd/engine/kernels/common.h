// What every header needs. The shared headers include no standard one, because NVRTC has none.
//
// Each kernel is a template over a strip, S: some neighbouring samples of one signal, side by side.
// On a CPU that is a vector (vector.h), and on a GPU a warp with a sample in each thread (warp.h).
// Control flow is the same for a whole strip. Loops that need no neighbours are plain ones, in
// which S::thread() starts and S::threads steps: a compiler vectorises them, and a warp shares
// them.
#pragma once

#if defined(__CUDACC__)
#define KERNEL_INLINE __device__ __forceinline__
#define KERNEL_RARE __device__ __forceinline__
#define KERNEL_LAMBDA
#define KERNEL_UNROLL _Pragma("unroll")
#define KERNEL_SHARED __shared__
#define KERNEL_KEEP(pointer)
#else
#define KERNEL_INLINE inline __attribute__((always_inline))
#define KERNEL_RARE __attribute__((noinline))
#define KERNEL_LAMBDA __attribute__((always_inline))
#define KERNEL_UNROLL _Pragma("GCC unroll 16")
#define KERNEL_SHARED
// Hides where a pointer came from, or an unrolled loop works out every address ahead and spills
// them.
#define KERNEL_KEEP(pointer) asm("" : "+r"(pointer))
#endif

#if defined(__CUDACC__) || !defined(KERNEL_SIMD_PRAGMAS)
#define KERNEL_SIMD
#else
#define KERNEL_SIMD _Pragma("omp simd")
#endif

#define EACH(t, from, to) for (int t = (from) + S::thread(); t < (to); t += S::threads)

typedef long long Index;
// A place within a row, and a strip's bits, in types that address memory without a conversion.
#if defined(__CUDACC__)
typedef int Place;
typedef unsigned Mask;
#else
typedef long long Place;
typedef unsigned long long Mask;
#endif

// Samples [from, to) of a signal of n. `from` is a multiple of the widest strip.
struct Span {
    int from;
    int to;
    int n;
};

constexpr int word = 32;  // samples, whose extrema are one mask

// Which steps of a word rise, and whether any step so far was flat. A flat one may count as either.
template <class S>
struct Rises {
    typename S::V least;

    KERNEL_INLINE Rises(typename S::T step) : least(S::size(S::splat(step))) {}
    KERNEL_INLINE unsigned of_word(const typename S::T* signal) {
        unsigned up = 0;
        auto own = least;
        KERNEL_UNROLL
        for (int i = 0; i < word; i += S::width) {
            const auto fall = S::load(signal + i) - S::load(signal + i + 1);
            const auto size = S::size(fall);
            up |= S::negative(fall) << i;
            own = !i || size < own ? size : own;
        }
        least = own < least ? own : least;
        return up;
    }
    KERNEL_INLINE bool any_flat(typename S::T tie) const {
        return S::greater(least, S::splat(tie)) != ~0u >> (word - S::width);
    }
};

template <class T>
KERNEL_INLINE T smaller(T a, T b) {
    return a < b ? a : b;
}

// The lowest bit of a mask with none is 32.
#if defined(__CUDACC__)
KERNEL_INLINE int count_bits(unsigned mask) {
    return __popc(mask);
}
KERNEL_INLINE unsigned lowest_bit(unsigned mask) {
    return __popc(~mask & (mask - 1));
}
#else
KERNEL_INLINE int count_bits(unsigned mask) {
    return __builtin_popcount(mask);
}
KERNEL_INLINE unsigned lowest_bit(unsigned mask) {
#if defined(__BMI__)
    return __builtin_ia32_tzcnt_u32(mask);
#else
    return __builtin_ctzll(mask | 1ull << 32);
#endif
}
#endif
