// The CPU's strip, as wide as the instruction set that this file is compiled for.
// Arithmetic uses the compiler's vector types. Only masks and permutations need intrinsics.
#pragma once

#include "common.h"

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

// For each mask of Lanes lanes: the lanes that are set, and the count of set lanes before each,
// in all and in its own half. A lane is Words entries.
template <class Entry, int Lanes, int Words>
struct Permutations {
    alignas(32) Entry set[1 << Lanes][Lanes * Words] = {}, before[1 << Lanes][Lanes * Words] = {};
    alignas(32) Entry in_half[1 << Lanes][Lanes * Words] = {};
    Index total[1 << Lanes] = {};

    constexpr Permutations() {
        for (int mask = 0; mask < 1 << Lanes; ++mask)
            for (int lane = 0; lane < Lanes; ++lane) {
                const int on = mask >> lane & 1, count = int(total[mask]);
                for (int word = 0; word < Words; ++word) {
                    before[mask][lane * Words + word] = Entry(count * Words + word);
                    const int at = lane * Words + word, half = Lanes / 2 * Words;
                    in_half[mask][at] = Entry(before[mask][at] - (at < half ? 0 : before[mask][half]));
                    if (on) set[mask][count * Words + word] = Entry(lane * Words + word);
                }
                total[mask] += on;
            }
    }
};

template <class Real>
struct Vector {
    typedef Real T;
    typedef Real V __attribute__((vector_size(vector_bytes)));
    static constexpr int width = vector_bytes / sizeof(T), threads = 1;
    static constexpr bool single = sizeof(T) == 4;
    static constexpr int tile_knots = 512;  // so that a tile's arrays stay in the first cache
    static constexpr int noise_lanes = 32;  // several vectors, whose multiplications overlap

    static KERNEL_INLINE int thread() { return 0; }
    static KERNEL_INLINE void sync() {}
    static KERNEL_INLINE int total(int x) { return x; }
    static KERNEL_INLINE V splat(T x) { return x - V{}; }
    static KERNEL_INLINE V load(const T* p) { return *reinterpret_cast<const Unaligned*>(p); }
    static KERNEL_INLINE void store(T* p, V x) { *reinterpret_cast<Unaligned*>(p) = x; }
    static KERNEL_INLINE V counting(int from) {
        V x = {};
        for (int lane = 0; lane < width; ++lane) x[lane] = T(lane);
        return x + T(from);
    }
    static KERNEL_INLINE T sum(V x) {
        T all = 0;
        for (int lane = 0; lane < width; ++lane) all += x[lane];
        return all;
    }

    static KERNEL_INLINE V size(V x) {
        typedef decltype(x < x) Bits;
        return (V)((Bits)x & ~(Bits)splat(T(-0.0)));
    }
    // The bits of the strip that starts at sample t.
    static KERNEL_INLINE unsigned mask_at(const unsigned* bits, unsigned long long t) {
        if constexpr (width == 8 && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__) return reinterpret_cast<const unsigned char*>(bits)[t / 8];
        else return bits[t / 32] >> t % 32 & ((1u << width) - 1);
    }

    // greater: a bit for each lane in which a > b.
    // append: store the lanes in `mask` side by side. It may write a whole vector.
    // append_counting: the same for the numbers from `first` on.
    // spread: each lane takes p[the count of `mask`'s lanes before it]. Few promises that `mask`
    // has no more than `few` lanes.
#if defined(__AVX512F__)
    static KERNEL_INLINE int count(unsigned mask) { return __builtin_popcount(mask); }
    static KERNEL_INLINE void append_counting(T* p, V first, unsigned mask) { append(p, first + counting(0), mask); }
    static KERNEL_INLINE unsigned greater(V a, V b) {
        if constexpr (single) return _mm512_cmp_ps_mask(a, b, _CMP_GT_OQ);
        else return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ);
    }
    static KERNEL_INLINE void append(T* p, V x, unsigned mask) {
        if constexpr (single) store(p, _mm512_maskz_compress_ps(__mmask16(mask), x));
        else store(p, _mm512_maskz_compress_pd(__mmask8(mask), x));
    }
    static constexpr int few = width;
    template <bool Few>
    static KERNEL_INLINE V spread(const T* p, unsigned mask) {
        long long low, high;
        __builtin_memcpy(&low, table.before[mask & 255], 8);
        __builtin_memcpy(&high, table.before[mask >> 8], 8);
        const __m128i bytes = _mm_set_epi64x(high + table.total[mask & 255] * 0x0101010101010101, low);
        if constexpr (single) return _mm512_permutexvar_ps(_mm512_cvtepu8_epi32(bytes), load(p));
        else return _mm512_permutexvar_pd(_mm512_cvtepu8_epi64(bytes), load(p));
    }

   private:
    static constexpr Permutations<unsigned char, 8, 1> table{};
#elif defined(__AVX2__)
    static KERNEL_INLINE int count(unsigned mask) { return __builtin_popcount(mask); }
    static KERNEL_INLINE unsigned greater(V a, V b) {
        if constexpr (single) return _mm256_movemask_ps((V)(a > b));
        else return _mm256_movemask_pd((V)(a > b));
    }
    static KERNEL_INLINE void append_counting(T* p, V first, unsigned mask) { store(p, first + load(places.set[mask])); }
    static KERNEL_INLINE void append(T* p, V x, unsigned mask) {
        store(p, (V)_mm256_permutevar8x32_ps((__m256)x, *reinterpret_cast<const __m256i*>(table.set[mask])));
    }
    // Each half of the vector loads its own, because permuting across the halves is slow.
    static constexpr int few = width / 2 - 1;
    template <bool Few>
    static KERNEL_INLINE V spread(const T* p, unsigned mask) {
        const float* low = reinterpret_cast<const float*>(p);
        const float* high = reinterpret_cast<const float*>(p + count(mask % (1 << width / 2)));
        const __m256 halves = Few ? _mm256_broadcast_ps(reinterpret_cast<const __m128*>(low)) : _mm256_loadu2_m128(high, low);
        return (V)_mm256_permutevar_ps(halves, *reinterpret_cast<const __m256i*>((Few ? table.before : table.in_half)[mask]));
    }

   private:
    static constexpr Permutations<int, width, 8 / width> table{};
    static constexpr Permutations<T, width, 1> places{};
#else
    static KERNEL_INLINE int count(unsigned mask) { return int(table.total[mask]); }
    static KERNEL_INLINE void append_counting(T* p, V first, unsigned mask) { store(p, first + load(places.set[mask])); }
    static KERNEL_INLINE unsigned greater(V a, V b) {
#if defined(__SSE2__)
        if constexpr (single) return _mm_movemask_ps((V)(a > b));
        else return _mm_movemask_pd((V)(a > b));
#else
        const auto over = a > b;
        unsigned mask = 0;
        for (int lane = 0; lane < width; ++lane) mask |= unsigned(over[lane]) & (1u << lane);
        return mask;
#endif
    }
    static KERNEL_INLINE void append(T* p, V x, unsigned mask) {
        for (int lane = 0; lane < width; ++lane) p[table.before[mask][lane]] = x[lane];
    }
    static constexpr int few = width;
    template <bool Few>
    static KERNEL_INLINE V spread(const T* p, unsigned mask) {
        const Index* at = table.before[mask];
        if constexpr (single) return V{p[0], p[at[1]], p[at[2]], p[at[3]]};
        else return V{p[0], p[at[1]]};
    }

   private:
    static constexpr Permutations<Index, width, 1> table{};
    static constexpr Permutations<T, width, 1> places{};
#endif
    typedef Real Unaligned __attribute__((vector_size(vector_bytes), aligned(sizeof(Real))));
};
