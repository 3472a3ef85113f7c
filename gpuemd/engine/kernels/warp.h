// The GPU's strip: a warp, with one sample in each thread. vector.h says what each member does.
#pragma once

#include "common.h"

template <class Real>
struct Warp {
    typedef Real T;
    typedef Real V;
    static constexpr int width = 32, threads = 32;
    static constexpr int tile_knots = 128;  // so that many warps fit in shared memory
    static constexpr int noise_lanes = 1;

    static KERNEL_INLINE int thread() { return int(threadIdx.x); }  // a block is one warp
    static KERNEL_INLINE void sync() { __syncwarp(all); }
    template <class Number>
    static KERNEL_INLINE Number total(Number x) {
        for (int apart = width / 2; apart; apart /= 2) x += __shfl_xor_sync(all, x, apart);
        return x;
    }
    static KERNEL_INLINE V splat(T x) { return x; }
    static KERNEL_INLINE V load(const T* p) { return p[thread()]; }
    static KERNEL_INLINE void store(T* p, V x) { p[thread()] = x; }
    static KERNEL_INLINE V counting(int from) { return T(from + thread()); }
    static KERNEL_INLINE T sum(V x) { return total(x); }
    static KERNEL_INLINE int count(unsigned mask) { return __popc(mask); }
    static KERNEL_INLINE unsigned greater(V a, V b) { return __ballot_sync(all, a > b); }
    static KERNEL_INLINE V size(V x) { return x < 0 ? -x : x; }
    static KERNEL_INLINE unsigned mask_at(const unsigned* bits, Index t) { return bits[t / width]; }
    static constexpr int few = width;
    template <bool Few>
    static KERNEL_INLINE V spread(const T* p, unsigned mask) { return p[before(mask)]; }
    static KERNEL_INLINE void append(T* p, V x, unsigned mask) {
        if (mask >> thread() & 1) p[before(mask)] = x;
    }
    static KERNEL_INLINE void append_counting(T* p, V first, unsigned mask) { append(p, first + thread(), mask); }

   private:
    static constexpr unsigned all = ~0u;
    static KERNEL_INLINE int before(unsigned mask) { return __popc(mask & ((1u << thread()) - 1)); }
};
