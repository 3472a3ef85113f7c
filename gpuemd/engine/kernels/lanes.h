// Lane types. Every kernel is a template over one of these, so a CPU vector and a GPU thread
// run the same arithmetic. A batch is laid out as [group][time][stride], one member a lane.
// The shared headers include no standard header, because NVRTC has none.
#pragma once

#if defined(__CUDACC__)
#define KERNEL_INLINE __device__ __forceinline__
#define KERNEL_RARE __device__ __forceinline__
#else
#define KERNEL_INLINE inline __attribute__((always_inline))
#define KERNEL_RARE __attribute__((noinline))
#endif

#if defined(__CUDACC__) || !defined(KERNEL_SIMD_PRAGMAS)
#define KERNEL_SIMD
#else
#define KERNEL_SIMD _Pragma("omp simd")
#endif

typedef long long Index;

// One member at a time: a GPU thread (Stride 32, a warp a group), or a lone signal on a CPU.
template <class Real, int Stride, bool OnDevice>
struct Scalar {
    typedef Real T;
    typedef Real V;
    typedef bool Mask;
    static constexpr int width = 1;
    static constexpr int stride = Stride;
    // A row for every sample keeps a warp's accesses contiguous.
    static constexpr bool dense = OnDevice;
    static constexpr bool tiled = !OnDevice;

    static KERNEL_INLINE V splat(T x) { return x; }
    static KERNEL_INLINE V load(const T* p) { return *p; }
    static KERNEL_INLINE void store(T* p, V x) { *p = x; }
    static KERNEL_INLINE Mask greater(V a, V b) { return a > b; }
    static KERNEL_INLINE V select(Mask m, V a, V b) { return m ? a : b; }
    static KERNEL_INLINE Mask both(Mask a, Mask b) { return a && b; }
    static KERNEL_INLINE Mask either(Mask a, Mask b) { return a || b; }
    static KERNEL_INLINE Mask differ(Mask a, Mask b) { return a != b; }
    static KERNEL_INLINE Mask without(Mask a, Mask b) { return a && !b; }
    static KERNEL_INLINE unsigned bits(Mask m) { return m; }
    static KERNEL_INLINE Mask from_bits(unsigned b) { return b & 1u; }
};

template <class L>
KERNEL_INLINE typename L::V larger(typename L::V a, typename L::V b) {
    return L::select(L::greater(a, b), a, b);
}

template <class L>
KERNEL_INLINE typename L::V smaller(typename L::V a, typename L::V b) {
    return L::select(L::greater(a, b), b, a);
}

template <class L>
KERNEL_INLINE typename L::V count_if(typename L::Mask m, typename L::V count) {
    return L::select(m, count + L::splat(1), count);
}
