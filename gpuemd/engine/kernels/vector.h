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
    alignas(32) Entry set[1 << Lanes][Lanes * Words] = {};
    alignas(32) Entry before[1 << Lanes][Lanes * Words] = {};
    alignas(32) Entry in_half[1 << Lanes][Lanes * Words] = {};
    Entry total[1 << Lanes] = {};

    constexpr Permutations() {
        for (int mask = 0; mask < 1 << Lanes; ++mask) {
            for (int lane = 0; lane < Lanes; ++lane) {
                const int on = mask >> lane & 1;
                const int count = int(total[mask]);
                for (int word = 0; word < Words; ++word) {
                    before[mask][lane * Words + word] = Entry(count * Words + word);
                    const int at = lane * Words + word;
                    const int half = Lanes / 2 * Words;
                    in_half[mask][at] =
                        Entry(before[mask][at] - (at < half ? 0 : before[mask][half]));
                    if (on) {
                        set[mask][count * Words + word] = Entry(lane * Words + word);
                    }
                }
                total[mask] += on;
            }
        }
    }
};

template <class Real>
struct Vector {
    typedef Real T;
    typedef Real V __attribute__((vector_size(vector_bytes)));
    static constexpr int width = vector_bytes / sizeof(T);
    static constexpr int threads = 1;
    static constexpr bool single = sizeof(T) == 4;
    static constexpr int tile_knots =
        single ? 1568 : 1000;  // more would save little, and fill the stack
    static constexpr bool rows_in_registers = false;
    static constexpr int noise_blocks = 32;  // drawn at once

    static KERNEL_INLINE int thread() { return 0; }
    static KERNEL_INLINE void sync() {}
    static KERNEL_INLINE int total(int x) { return x; }
    static KERNEL_INLINE int total_before(int) { return 0; }
    static KERNEL_INLINE V splat(T x) { return x - V{}; }
    static KERNEL_INLINE V load(const T* p) { return *reinterpret_cast<const Unaligned*>(p); }
    static KERNEL_INLINE void store(T* p, V x) { *reinterpret_cast<Unaligned*>(p) = x; }
    static KERNEL_INLINE void fetch_word(const T* p) {
        for (int i = 0; i < word; i += 64 / sizeof(T)) {  // a cache line at a time
            __builtin_prefetch(p + i, 0, 2);
        }
    }
    static KERNEL_INLINE V counting(int from) {
        V x = {};
        for (int lane = 0; lane < width; ++lane) {
            x[lane] = T(lane);
        }
        return x + T(from);
    }
    static KERNEL_INLINE T sum(V x) {
        T all = 0;
        for (int lane = 0; lane < width; ++lane) {
            all += x[lane];
        }
        return all;
    }

    static KERNEL_INLINE V size(V x) {
        typedef decltype(x < x) Bits;
        return (V)((Bits)x & ~(Bits)splat(T(-0.0)));
    }
    // The bits of the strip that starts at sample i of a word, or of so many samples from there.
    template <int Samples = width>
    static KERNEL_INLINE Mask mask_at(const unsigned* bits, int i) {
        if constexpr (Samples == 8 && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__) {
            return reinterpret_cast<const unsigned char*>(bits)[i / 8];
        } else if constexpr (Samples == 16) {
            unsigned short half;
            __builtin_memcpy(&half, reinterpret_cast<const char*>(bits) + i / 8, 2);
            return half;
        } else {
            return *bits >> i & (~0u >> (word - Samples));
        }
    }

    // Each lane takes the one before it, or after it. The lane that has none takes `fill`.
    static KERNEL_INLINE V from_before(V x, T fill) { return pick<onward<-1>>(x, splat(fill)); }
    static KERNEL_INLINE V from_after(V x, T fill) { return pick<onward<1>>(x, splat(fill)); }
    // As `from_before`, where the first lane takes the last of the strip before.
    static KERNEL_INLINE V following(V earlier, V x) {
#if defined(__AVX512F__)  // GCC would take a permutation that overwrites its input
        return (V)_mm512_alignr_epi32((__m512i)x, (__m512i)earlier, 16 - sizeof(T) / 4);
#else
        return pick<from_last>(earlier, x);
#endif
    }

    // Lane k has a run of its own, at p + k * apart. These move `depth` of its values at once.
    static constexpr int depth = 16 / sizeof(T);
    static KERNEL_INLINE void load_runs(const T* p, Place apart, V* x) {
        KERNEL_UNROLL
        for (int k = 0; k < depth; ++k) {
            KERNEL_KEEP(p);
            x[k] = load_parts(reinterpret_cast<const float*>(p), 4 * apart);
            p += apart;
        }
        transpose(x);
    }
    static KERNEL_INLINE void store_runs(T* p, Place apart, V* x) {
        transpose(x);
        KERNEL_UNROLL
        for (int k = 0; k < depth; ++k) {
            KERNEL_KEEP(p);
            store_parts(reinterpret_cast<float*>(p), 4 * apart, x[k]);
            p += apart;
        }
    }

    // For the noise. Only the low halves of these words count, and `times` gives their whole
    // product.
    typedef unsigned long long Words __attribute__((vector_size(vector_bytes)));
    static KERNEL_INLINE Words counting_words(unsigned from) {
        Words x = {};
        for (int lane = 0; lane < vector_bytes / 8; ++lane) {
            x[lane] = lane;
        }
        return x + from;
    }
    static KERNEL_INLINE Words times(Words x, unsigned by) {
#if defined(__AVX512F__)
        return (Words)_mm512_mul_epu32((__m512i)x, _mm512_set1_epi32(int(by)));
#elif defined(__AVX2__)
        return (Words)_mm256_mul_epu32((__m256i)x, _mm256_set1_epi32(int(by)));
#elif defined(__SSE2__)
        return (Words)_mm_mul_epu32((__m128i)x, _mm_set1_epi32(int(by)));
#else
        return (x & 0xFFFFFFFF) * by;
#endif
    }
    static KERNEL_INLINE void store_pairs(unsigned* p, Words first, Words second) {
        const Words both = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
                               ? (first & 0xFFFFFFFF) | second << 32
                               : (second & 0xFFFFFFFF) | first << 32;
        __builtin_memcpy(p, &both, sizeof both);
    }

    // greater: a bit for each lane in which a > b.
    // negative: a bit for each lane under zero. A zero may count as either.
    // append: store the lanes in `mask` side by side. It may write a whole vector.
    // append_counting: the same for the numbers from `first` on.
    // spreading: a function of p, in which each lane takes p[at + passed + the count of `mask`'s
    // lanes before it]. Few promises that `passed` and all of `mask` come to no more than `few`. So
    // many strips, `sharing`, then load the same. That pays from pieces of `short_piece` samples
    // on.
#if defined(__AVX512F__)
    static KERNEL_INLINE Place count(Mask mask) { return __builtin_popcountll(mask); }
    static KERNEL_INLINE void append_counting(T* p, V first, Mask mask) {
        append(p, first + counting(0), mask);
    }
    static KERNEL_INLINE unsigned greater(V a, V b) {
        if constexpr (single) {
            return _mm512_cmp_ps_mask(a, b, _CMP_GT_OQ);
        } else {
            return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ);
        }
    }
    static KERNEL_INLINE unsigned negative(V x) { return greater(V{}, x); }
    static KERNEL_INLINE void append(T* p, V x, Mask mask) {
        if constexpr (single) {
            store(p, _mm512_maskz_compress_ps(__mmask16(mask), x));
        } else {
            store(p, _mm512_maskz_compress_pd(__mmask8(mask), x));
        }
    }
    static constexpr int sharing = 2;  // a whole vector at any address lies in two cache lines
    static constexpr int few = width - 1;
    static constexpr int short_piece = single ? 2 : 4;
    template <bool Few>
    static KERNEL_INLINE auto spreading(Place at, Place passed, Mask mask) {
        if (!Few) {
            at += passed;
            passed = 0;
            KERNEL_KEEP(at);
        }
        // Each lane's count is four bits of one product.
        constexpr Mask ones = 0x1111111111111111;
        const __m128i counts = _mm_cvtsi64_si128(((_pdep_u64(mask, ones) << 4) + passed) * ones);
        if constexpr (single) {
            const __m512i half = _mm512_setr_epi32(0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1);
            const __m512i shift =
                _mm512_setr_epi32(0, 4, 8, 12, 16, 20, 24, 28, 0, 4, 8, 12, 16, 20, 24, 28);
            const __m512i own = _mm512_srlv_epi32(
                _mm512_permutexvar_epi32(half, _mm512_castsi128_si512(counts)), shift);
            return [=](const T* p)
                       KERNEL_LAMBDA { return _mm512_permutexvar_ps(own, load(p + at)); };
        } else {
            const __m512i shift = _mm512_setr_epi64(0, 4, 8, 12, 16, 20, 24, 28);
            const __m512i own = _mm512_srlv_epi64(_mm512_broadcastq_epi64(counts), shift);
            return [=](const T* p)
                       KERNEL_LAMBDA { return _mm512_permutexvar_pd(own, load(p + at)); };
        }
    }

  private:
    static KERNEL_INLINE V load_parts(const float* p, Place apart) {
        const __m256 low = _mm256_loadu2_m128(p + apart, p);
        const __m256 high = _mm256_loadu2_m128(p + 3 * apart, p + 2 * apart);
        return (V)_mm512_insertf32x8(_mm512_castps256_ps512(low), high, 1);
    }
    static KERNEL_INLINE void store_parts(float* p, Place apart, V x) {
        _mm256_storeu2_m128(p + apart, p, _mm512_castps512_ps256((__m512)x));
        _mm256_storeu2_m128(p + 3 * apart, p + 2 * apart, _mm512_extractf32x8_ps((__m512)x, 1));
    }
#elif defined(__AVX2__)
    static KERNEL_INLINE Place count(Mask mask) { return __builtin_popcountll(mask); }
    static KERNEL_INLINE unsigned greater(V a, V b) {
        if constexpr (single) {
            return _mm256_movemask_ps((V)(a > b));
        } else {
            return _mm256_movemask_pd((V)(a > b));
        }
    }
    static KERNEL_INLINE unsigned negative(V x) {
        if constexpr (single) {
            return _mm256_movemask_ps(x);
        } else {
            return _mm256_movemask_pd(x);
        }
    }
    static KERNEL_INLINE void append_counting(T* p, V first, Mask mask) {
        store(p, first + load(places.set[mask]));
    }
    static KERNEL_INLINE void append(T* p, V x, Mask mask) {
        store(p, (V)_mm256_permutevar8x32_ps((__m256)x,
                                             *reinterpret_cast<const __m256i*>(table.set[mask])));
    }
    static constexpr int sharing = 1;
    static constexpr int few = width / 2 - 1;
    static constexpr int short_piece = 5;
    // Each half of the vector loads its own, because permuting across the halves is slow.
    template <bool Few>
    static KERNEL_INLINE auto spreading(Place at, Place, Mask mask) {
        const __m256i own =
            *reinterpret_cast<const __m256i*>((Few ? table.before : table.in_half)[mask]);
        Place later = at + count(mask % (1 << width / 2));
        KERNEL_KEEP(later);
        return [=](const T* p) KERNEL_LAMBDA {
            const float* low = reinterpret_cast<const float*>(p + at);
            const float* high = reinterpret_cast<const float*>(p + later);
            const __m256 halves = Few ? _mm256_broadcast_ps(reinterpret_cast<const __m128*>(low))
                                      : _mm256_loadu2_m128(high, low);
            return (V)_mm256_permutevar_ps(halves, own);
        };
    }

  private:
    static KERNEL_INLINE V load_parts(const float* p, Place apart) {
        return (V)_mm256_loadu2_m128(p + apart, p);
    }
    static KERNEL_INLINE void store_parts(float* p, Place apart, V x) {
        _mm256_storeu2_m128(p + apart, p, (__m256)x);
    }
    static constexpr Permutations<int, width, 8 / width> table{};
    static constexpr Permutations<T, width, 1> places{};
#else
    static KERNEL_INLINE Place count(Mask mask) { return table.total[mask]; }
    static KERNEL_INLINE void append_counting(T* p, V first, Mask mask) {
        store(p, first + load(places.set[mask]));
    }
    static KERNEL_INLINE unsigned greater(V a, V b) {
#if defined(__SSE2__)
        if constexpr (single) {
            return _mm_movemask_ps((V)(a > b));
        } else {
            return _mm_movemask_pd((V)(a > b));
        }
#else
        const auto over = a > b;
        unsigned mask = 0;
        for (int lane = 0; lane < width; ++lane) {
            mask |= unsigned(over[lane]) & (1u << lane);
        }
        return mask;
#endif
    }
    static KERNEL_INLINE unsigned negative(V x) { return greater(V{}, x); }
    static KERNEL_INLINE void append(T* p, V x, Mask mask) {
        for (int lane = 0; lane < width; ++lane) {
            p[table.before[mask][lane]] = x[lane];
        }
    }
    static constexpr int sharing = 1;
    static constexpr int few = width;
    static constexpr int short_piece = 0;
    template <bool Few>
    static KERNEL_INLINE auto spreading(Place at, Place, Mask mask) {
        return [at, own = table.before[mask]](const T* p) KERNEL_LAMBDA {
            p += at;
            if constexpr (single) {
                return V{p[0], p[own[1]], p[own[2]], p[own[3]]};
            } else {
                return V{p[0], p[own[1]]};
            }
        };
    }

  private:
    static KERNEL_INLINE V load_parts(const float* p, Place) {
        return load(reinterpret_cast<const T*>(p));
    }
    static KERNEL_INLINE void store_parts(float* p, Place, V x) {
        store(reinterpret_cast<T*>(p), x);
    }
    static constexpr Permutations<Index, width, 1> table{};
    static constexpr Permutations<T, width, 1> places{};
#endif
    // Lane k takes lane Source(k) of `a` and then `b`.
    template <int (*Source)(int), int... Lanes>
    static KERNEL_INLINE V pick(V a, V b) {
        if constexpr (sizeof...(Lanes) < width) {
            return pick<Source, Lanes..., Source(sizeof...(Lanes))>(a, b);
        }
#if defined(__clang__)
        else {
            return __builtin_shufflevector(a, b, Lanes...);
        }
#else
        else {
            return __builtin_shuffle(a, b, decltype(a < b){Lanes...});
        }
#endif
    }
    template <int By>
    static constexpr int onward(int lane) {
        return lane + By < 0 || lane + By == width ? width + lane : lane + By;
    }
    static constexpr int from_last(int lane) { return lane + width - 1; }
    template <int Half>
    static constexpr int zipped(int lane) {
        return lane % 2 * width + lane / depth * depth + (Half * depth + lane % depth) / 2;
    }
    // Within each 16 bytes, where shuffles are cheap.
    static KERNEL_INLINE void transpose(V* x) {
        KERNEL_UNROLL
        for (int done = 1; done < depth; done *= 2) {
            V old[depth];
            KERNEL_UNROLL
            for (int k = 0; k < depth; ++k) {
                old[k] = x[k];
            }
            KERNEL_UNROLL
            for (int k = 0; k < depth / 2; ++k) {
                x[2 * k] = pick<zipped<0>>(old[k], old[k + depth / 2]);
                x[2 * k + 1] = pick<zipped<1>>(old[k], old[k + depth / 2]);
            }
        }
    }
    typedef Real Unaligned __attribute__((vector_size(vector_bytes), aligned(sizeof(Real))));
};

#if defined(__AVX512F__)
// In float32 only a step of zero is flat. Packing a word's steps into halves keeps that, and the
// signs.
template <>
struct Rises<Vector<float>> {
    typedef Vector<float> S;
    __m512i least;

    KERNEL_INLINE Rises(float step) : least(_mm512_set1_epi16(step != 0)) {}
    KERNEL_INLINE unsigned of_word(const float* h) {
        auto fall = [&](int i)
                        KERNEL_LAMBDA { return (__m512i)(S::load(h + i) - S::load(h + i + 1)); };
        const __m512i halves = _mm512_packs_epi32(fall(0), fall(16));
        const __m512i in_order = _mm512_setr_epi64(0, 2, 4, 6, 1, 3, 5, 7);
        least = _mm512_min_epu16(least, halves);
        return _mm512_movepi16_mask(_mm512_permutexvar_epi64(in_order, halves));
    }
    KERNEL_INLINE bool any_flat(float) const { return _mm512_testn_epi16_mask(least, least); }
};
#elif defined(__AVX2__)
// The same, packed into bytes.
template <>
struct Rises<Vector<float>> {
    typedef Vector<float> S;
    __m256i least;

    KERNEL_INLINE Rises(float step) : least(_mm256_set1_epi8(step != 0)) {}
    KERNEL_INLINE unsigned of_word(const float* h) {
        auto fall = [&](int i)
                        KERNEL_LAMBDA { return (__m256i)(S::load(h + i) - S::load(h + i + 1)); };
        const __m256i bytes = _mm256_packs_epi16(_mm256_packs_epi32(fall(0), fall(8)),
                                                 _mm256_packs_epi32(fall(16), fall(24)));
        least = _mm256_min_epu8(least, bytes);
        return _mm256_movemask_epi8(
            _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7)));
    }
    KERNEL_INLINE bool any_flat(float) const {
        return _mm256_movemask_epi8(_mm256_cmpeq_epi8(least, _mm256_setzero_si256()));
    }
};
#endif
