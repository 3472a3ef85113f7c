// The CPU's entry points. This file is built once for each instruction set, into a library of its
// own.
#include "ensembles.h"
#include "entries.h"
#include "rows.h"
#include "together.h"
#include "vector.h"
#include "whole.h"

#if defined(__x86_64__)
#include <cpuid.h>
#endif

#if defined(_WIN32)
#define EXPORT extern "C" __declspec(dllexport)
extern "C" int on_load(void*, unsigned, void*) {
    return 1;
}  // there is no runtime to start
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif
#define ENTRY EXPORT void
#define EACH_TASK(number) for (int number = begin; number < end; ++number)

// In these the first `count` slots take turns with the first one's knots. `peel` takes one mode.
// The others do what base.py does by the same names, and spare Python many calls.
#define WHOLE_SLOTS(T)                                                                             \
    SIFT_ARGUMENTS(T), const int *cancelled, int pitch, int n, int sifts, int count
#define MEMBERS                                                                                    \
    unsigned long long seed, const long long *keys, const double *signals, double *gains,          \
        const int *lengths, int modes
#define WHOLE(suffix, S)                                                                           \
    ENTRY peel_##suffix(WHOLE_SLOTS(S::T), int coarsen) {                                          \
        for (Index row = 0; row < count; ++row)                                                    \
            peel(SLOT(S, row, 0, n), n, sifts, coarsen, cancelled);                                \
    }                                                                                              \
    ENTRY together_##suffix(WHOLE_SLOTS(S::T), int size, Tickets* tickets) {                       \
        sift_together(SLOT(S, 0, 0, size), n, sifts, tickets, cancelled);                          \
    }                                                                                              \
    ENTRY filter_##suffix(const S::T* rows, int count, int n, const S::T* taps, int order,         \
                          const double* weights, double* out) {                                    \
        for (Index row = 0; row < count; ++row)                                                    \
            causal_filter<S>(rows + row * n, n, taps, order, weights, out + row * n);              \
    }                                                                                              \
    ENTRY add_members_##suffix(WHOLE_SLOTS(S::T), MEMBERS, int copies, double* sums, Index width,  \
                               int* efforts) {                                                     \
        const Members members = {seed, keys, count, signals, gains, lengths, modes, efforts};      \
        auto slot = [&](Index row) { return SLOT(S, row, 0, n); };                                 \
        add_members<S>(slot, members, copies, sums, width, pitch, sifts, cancelled);               \
    }                                                                                              \
    ENTRY add_stage_##suffix(WHOLE_SLOTS(S::T), MEMBERS, S::T* kept, int kept_pitch, int draws,    \
                             double level, int adds_residue, double* sums, int* efforts) {         \
        const Members members = {seed, keys, count, signals, gains, lengths, modes, efforts};      \
        const Stage<S::T> stage = {kept, kept_pitch, draws != 0, level, adds_residue != 0};        \
        auto slot = [&](Index row) { return SLOT(S, row, 0, n); };                                 \
        add_stage<S>(slot, members, stage, n, sums, pitch, sifts, cancelled);                      \
    }

ENTRIES(float32, Vector<float>)
ENTRIES(float64, Vector<double>)
WHOLE(float32, Vector<float>)
WHOLE(float64, Vector<double>)

ENTRY take_modes_float64(WHOLE_SLOTS(double), const double* scale, double* imfs, int modes,
                         int* found) {
    for (Index row = 0; row < count; ++row) {
        found[row] = take_modes(SLOT(Vector<double>, row, 0, n), n, sifts, cancelled, scale[row],
                                imfs + row * modes * n, modes);
    }
}

// out = scale * values, a tile to a task. Each tile's largest size goes to `peaks`.
ENTRY scale_float64(const double* values, double scale, double* out, double* peaks, TASKS) {
    EACH_TASK (number) {
        const Span span = Task(number, n, size).span;
        for (int t = span.from; t < span.to; ++t) {
            out[t] = scale * values[t];
        }
        peaks[number] = peak_of(out + span.from, span.to - span.from);
    }
}

ENTRY sift_by_float64(WHOLE_SLOTS(double), const double* guides, const double* signals,
                      const long long* keys) {
    for (Index row = 0; row < count; ++row) {
        sift_by(SLOT(Vector<double>, row, 0, n), n, guides + keys[row] * n,
                signals + keys[count + row] * n);
    }
}

// A short signal needs no batch. `out` takes the modes, the residue, their number and their peak.
ENTRY short_emd(const double* row, int n, double offset, double scale, int sifts, int envelope,
                int ends, double tie, int modes, double* out) {
    constexpr int pitch = 2048 + 256;  // SHORT in cpu.py, and ROOM
    constexpr int never = 0;
    alignas(64) double rows[4][pitch];
    unsigned extremum_bits[pitch / word];
    int before[3];
    Progress progress;
    Tally tally;
    const Slot<Vector<double>> slot = {
        rows[0],   rows[1], {rows[2] + room_before, rows[3] + room_before, extremum_bits, 0},
        &progress, before,  &tally,
        1,         n,       {stop_fixed, envelope, ends, tie}};
    for (int t = 0; t < n; ++t) {
        rows[0][t] = row[t];
    }
    const int found = take_modes(slot, n, sifts, &never, scale, out, modes);
    double* const residue = out + modes * n;
    for (int t = 0; t < n; ++t) {
        residue[t] = offset + scale * rows[0][t];
    }
    residue[n] = found;
    residue[n + 1] = peak_of(out, found * n);
}

// `about` takes the offsets, the scales, and then the number of rows that were done.
ENTRY normalise_rows(double* rows, int count, int n, double* about) {
    Index row = 0;
    while (row < count && normalise(rows + row * n, n, about[row], about[count + row])) {
        ++row;
    }
    about[2 * Index(count)] = double(row);
}

// The rows are `from` and `to` apart.
ENTRY refine_rows(const double* rows, Index from, int m, double* out, Index to, int n, int count,
                  double* spare) {
    for (Index row = 0; row < count; ++row) {
        refine(rows + row * from, m, out + row * to, n, spare);
    }
}

// The widest vector, in bytes, that this processor and its operating system can run.
EXPORT int widest_vector() {
#if defined(__x86_64__)
    // Asked directly, because not every compiler's runtime has __builtin_cpu_supports.
    auto all = [](unsigned word, unsigned bits) { return (word & bits) == bits; };
    unsigned a;
    unsigned b;
    unsigned c;
    unsigned d;
    unsigned saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !all(c, bit_OSXSAVE | bit_AVX | bit_FMA | bit_MOVBE)) {
        return 16;
    }
    __asm__ volatile("xgetbv"
                     : "=a"(saved), "=d"(d)
                     : "c"(0));  // the registers that the system saves
    if (!all(saved, 0x6) || !__get_cpuid_count(7, 0, &a, &b, &c, &d) ||
        !all(b, bit_AVX2 | bit_BMI | bit_BMI2)) {
        return 16;
    }
    return all(saved, 0xe6) && all(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL)
               ? 64
               : 32;
#else
    return 16;
#endif
}
