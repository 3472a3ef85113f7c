// What every header needs. The shared headers include no standard one, because NVRTC has none.
//
// Each kernel is a template over a strip, S: some neighbouring samples of one signal, side by side.
// On a CPU that is a vector (vector.h), and on a GPU a warp with a sample in each thread (warp.h).
// Control flow is the same for a whole strip. Loops that need no neighbours are plain ones, in
// which S::thread() starts and S::threads steps: a compiler vectorises them, and a warp shares them.
#pragma once

#if defined(__CUDACC__)
#define KERNEL_INLINE __device__ __forceinline__
#define KERNEL_RARE __device__ __forceinline__
#define KERNEL_LAMBDA
#define KERNEL_UNROLL _Pragma("unroll")
#define KERNEL_SHARED __shared__
#else
#define KERNEL_INLINE inline __attribute__((always_inline))
#define KERNEL_RARE __attribute__((noinline))
#define KERNEL_LAMBDA __attribute__((always_inline))
#define KERNEL_UNROLL _Pragma("GCC unroll 16")
#define KERNEL_SHARED
#endif

#if defined(__CUDACC__) || !defined(KERNEL_SIMD_PRAGMAS)
#define KERNEL_SIMD
#else
#define KERNEL_SIMD _Pragma("omp simd")
#endif

#define EACH(t, from, to) for (int t = (from) + S::thread(); t < (to); t += S::threads)

typedef long long Index;

// Samples [from, to) of a signal of n. `from` is a multiple of the widest strip.
struct Span {
    int from, to, n;
};

template <class T>
KERNEL_INLINE T smaller(T a, T b) { return a < b ? a : b; }

// The lowest bit of a mask with none is 32.
#if defined(__CUDACC__)
KERNEL_INLINE int count_bits(unsigned mask) { return __popc(mask); }
KERNEL_INLINE int lowest_bit(unsigned mask) { return __popc(~mask & (mask - 1)); }
#else
KERNEL_INLINE int count_bits(unsigned mask) { return __builtin_popcount(mask); }
KERNEL_INLINE int lowest_bit(unsigned mask) { return __builtin_ctzll(mask | 1ull << 32); }
#endif
