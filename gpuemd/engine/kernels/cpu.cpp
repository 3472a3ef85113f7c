// The CPU's entry points. This file is built once for each instruction set, into a library of
// its own. cuda.cu has the same entry points, with the same arguments.
#include "members.h"
#include "noise.h"
#include "peel.h"
#include "vectors.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

template <class L, int Rule>
__attribute__((noinline)) void peel_groups(typename L::T* residue, typename L::T* mode,
                                           Stack<L> stack, int* found, int slots, int pitch, int n,
                                           const Sifting& how, int coarsen, const int* cancelled) {
    for (int slot = 0; slot < slots; slot += L::width) {
        const Index at = Index(slot) * pitch;
        const unsigned bits = peel<L, Rule>(residue + at, mode + at, n, stack, how, coarsen, cancelled);
        for (int lane = 0; lane < L::width; ++lane) found[slot + lane] = (bits >> lane) & 1u;
    }
}

#define PEEL_ENTRY(name, L, Rule)                                                                 \
    EXPORT void name(L::T* residue, L::T* mode, L::T* rows, int* times, int* found,               \
                     const int* cancelled, int slots, int pitch, int n, int sifts, int coarsen,   \
                     double tie, double first, double second, double share) {                     \
        peel_groups<L, Rule>(residue, mode, {rows, times}, found, slots, pitch, n,                \
                             {sifts, tie, first, second, share}, coarsen, cancelled);             \
    }

#define ENTRIES(suffix, L)                                                                        \
    EXPORT void draw_##suffix(L::T* out, const unsigned* members, int slots, int pitch, int n,    \
                              unsigned long long seed) {                                          \
        for (int slot = 0; slot < slots; slot += L::width)                                        \
            draw<L>(out + Index(slot) * pitch, n, seed, members + slot);                          \
    }                                                                                             \
    EXPORT void mix_##suffix(L::T* out, const L::T* noise, const double* signals,                 \
                             const int* rows, const double* gains, int slots, int pitch, int n) { \
        for (int slot = 0; slot < slots; slot += L::width)                                        \
            mix<L>(out + Index(slot) * pitch, noise + Index(slot) * pitch, n, signals,            \
                   rows + slot, gains + slot);                                                    \
    }                                                                                             \
    EXPORT void add_##suffix(const L::T* values, const int* bounds, double* sums,                 \
                             double* squares, int signals, int pitch, int n, int copies) {        \
        for (int row = 0; row < signals; ++row)                                                   \
            (copies == 1 ? add<L::T, L::stride, 1> : add<L::T, L::stride, 2>)(                    \
                values, pitch, bounds[row], bounds[row + 1], 0, n, sums + Index(row) * n,         \
                squares ? squares + Index(row) * n : nullptr);                                    \
    }                                                                                             \
    PEEL_ENTRY(peel_fixed_##suffix, L, stop_fixed)

// Stop rules run in float64 only.
#define RULE_ENTRIES(suffix, L)                                                                   \
    PEEL_ENTRY(peel_s_number_##suffix, L, stop_s_number)                                          \
    PEEL_ENTRY(peel_sd_##suffix, L, stop_sd)                                                      \
    PEEL_ENTRY(peel_rilling_##suffix, L, stop_rilling)

typedef Scalar<double, 1, false> Lone;
ENTRIES(float32, Vector<float>)
ENTRIES(float64, Vector<double>)
ENTRIES(lone, Lone)
RULE_ENTRIES(float64, Vector<double>)
RULE_ENTRIES(lone, Lone)

// The widest vector, in bytes, that this processor and its operating system can run.
EXPORT int widest_vector() {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
        return 64;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 32;
#endif
    return 16;
}
