// The GPU's strip: a warp, with one sample in each thread. vector.h says what each member does.
#pragma once

#include "common.h"

template <class Real>
struct Warp {
    typedef Real T;
    typedef Real V;
    static constexpr int width = 32;
    static constexpr int threads = 32;
    static constexpr int tile_knots = 192;  // so that many warps fit in shared memory
    static constexpr bool rows_in_registers = true;
    static constexpr int noise_blocks = 1;

    static KERNEL_INLINE int thread() { return int(threadIdx.x % width); }
    static KERNEL_INLINE void sync() { __syncwarp(all); }
    template <class Number>
    static KERNEL_INLINE Number total(Number x) {
        for (int apart = width / 2; apart; apart /= 2) {
            x += __shfl_xor_sync(all, x, apart);
        }
        return x;
    }
    // The total of the threads before this one.
    static KERNEL_INLINE int total_before(int x) {
        int earlier = 0;
        for (int apart = 1; apart < width; apart *= 2) {
            const int theirs = __shfl_xor_sync(all, x, apart);
            earlier += thread() & apart ? theirs : 0;
            x += theirs;
        }
        return earlier;
    }
    static KERNEL_INLINE V splat(T x) { return x; }
    static KERNEL_INLINE V load(const T* p) { return p[thread()]; }
    static KERNEL_INLINE void store(T* p, V x) { p[thread()] = x; }
    static KERNEL_INLINE void fetch_word(const T*) {}
    static KERNEL_INLINE V counting(int from) { return T(from + thread()); }
    static KERNEL_INLINE T sum(V x) { return total(x); }
    static KERNEL_INLINE int count(unsigned mask) { return __popc(mask); }
    static KERNEL_INLINE unsigned greater(V a, V b) { return __ballot_sync(all, a > b); }
    static KERNEL_INLINE V size(V x) { return x < 0 ? -x : x; }
    static KERNEL_INLINE unsigned negative(V x) { return __ballot_sync(all, x < 0); }
    template <int Samples = width>
    static KERNEL_INLINE Mask mask_at(const unsigned* bits, int) {
        return *bits;
    }
    static KERNEL_INLINE V from_before(V x, T fill) {
        const V theirs = __shfl_sync(all, x, thread() - 1);
        return thread() == 0 ? fill : theirs;
    }
    static KERNEL_INLINE V from_after(V x, T fill) {
        const V theirs = __shfl_sync(all, x, thread() + 1);
        return thread() == width - 1 ? fill : theirs;
    }
    static KERNEL_INLINE V following(V earlier, V x) {
        return __shfl_sync(all, thread() == width - 1 ? earlier : x, thread() - 1);
    }
    static constexpr int depth = 2;
    static KERNEL_INLINE void load_runs(const T* p, Place apart, V* x) {
        x[0] = p[thread() * apart];
        x[1] = p[thread() * apart + 1];
    }
    static KERNEL_INLINE void store_runs(T* p, Place apart, V* x) {
        p[thread() * apart] = x[0];
        p[thread() * apart + 1] = x[1];
    }
    static constexpr int sharing = 1;
    static constexpr int few = width;
    template <bool Few>
    static KERNEL_INLINE auto spreading(Place at, Place, unsigned mask) {
        return [own = at + before(mask)](const T* p) { return p[own]; };
    }
    static KERNEL_INLINE void append(T* p, V x, unsigned mask) {
        if (mask >> thread() & 1) {
            p[before(mask)] = x;
        }
    }
    static KERNEL_INLINE void append_counting(T* p, V first, unsigned mask) {
        append(p, first + thread(), mask);
    }
    typedef unsigned long long Words;
    static KERNEL_INLINE Words counting_words(unsigned from) { return from; }
    static KERNEL_INLINE Words times(Words x, unsigned by) { return Words(unsigned(x)) * by; }
    static KERNEL_INLINE void store_pairs(unsigned* p, Words first, Words second) {
        p[0] = unsigned(first);
        p[1] = unsigned(second);
    }

  private:
    static constexpr unsigned all = ~0u;
    static KERNEL_INLINE int before(unsigned mask) { return __popc(mask & ((1u << thread()) - 1)); }
};
