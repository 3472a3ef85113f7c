// For a CPU thread that has whole signals to itself, so that each stays in the cache.
#pragma once

#include "members.h"
#include "noise.h"
#include "stages.h"

// List the marked extrema, and count them. Blind is as for `list_one_by_one`, or 0.
template <class S, int Blind>
int list_all(const typename S::T* __restrict mode, int n, Knots<typename S::T> k) {
    Place at = 2;
    for (int t = 0; t < n; t += word, at += count_bits(*k.extremum_bits++)) {
        if (Blind) {
            list_one_by_one<Blind>(mode, t, *k.extremum_bits, k.time + at, k.value + at);
        } else {
            list_by_strips<S>(mode, t, k.extremum_bits, k.time + at, k.value + at);
        }
    }
    return int(at) - 2;
}

// Samples between extrema, above which a word seldom holds more than 2, 4 and 8 of them.
constexpr int rare_extrema = 20;
constexpr int few_extrema = 9;
constexpr int some_extrema = 4;
constexpr int wide_strip = 8;  // samples; from here on, listing by strips beats 8 blind writes

// The last sift's count of extrema says which way of listing them is quickest.
template <class S>
KERNEL_INLINE void list_knots(const Slot<S>& slot, int n) {
    Progress& progress = *slot.progress;
    for (int at = 0; !progress.sifts && at <= (n - 1) / word; ++at) {
        progress.knots += count_bits(slot.knots.extremum_bits[at]);
    }
    const int length = n / (progress.knots + 1);
    const auto list = length > rare_extrema                            ? list_all<S, 2>
                      : length > few_extrema                           ? list_all<S, 4>
                      : length > some_extrema && S::width < wide_strip ? list_all<S, 8>
                                                                       : list_all<S, 0>;
    slot.before[0] = 0;
    slot.before[1] = list(slot.mode, n, slot.knots);
    progress.knots = slot.before[1] + end_knots;
}

// Every stage of every sift of one mode. Returns whether there was a mode.
template <class S>
KERNEL_RARE bool peel(Slot<S> slot, int n, int sifts, bool coarsen, const volatile int* cancelled) {
    const Span all = {0, n, n};
    Progress& progress = *slot.progress;
    slot.start(all, 0);
    for (int sift = 0; sift < sifts && progress.active && !*cancelled; ++sift) {
        mark_extrema<S>(slot.mode, all, slot.tie(), slot.knots.extremum_bits);
        list_knots(slot, n);
        if (slot.sifting.rule == stop_s_number) {
            slot.tallies[0] = {
                0, double(count_crossings<S>(slot.mode, all,
                                             typename S::T(slot.sifting.second_threshold)))};
        }
        slot.close(all, 0);
        slot.subtract(all, 0);
        slot.judge(all, 0);
    }
    if (coarsen) {
        slot.halve(all, 0);
        slot.detail(all, 0);
        slot.shrink(all, 0);
    } else {
        slot.finish(all, 0);
    }
    return progress.sifts > 0;
}

// One sift of `signal`, with knots at the extrema of `guide`.
template <class S>
void sift_by(Slot<S> slot, int n, const double* guide, const double* signal) {
    const Span all = {0, n, n};
    slot.residue = const_cast<double*>(guide);
    slot.start(all, 0);
    mark_extrema<S>(slot.mode, all, slot.tie(), slot.knots.extremum_bits);
    copy_samples<S>(slot.mode, signal, 0, n);
    list_knots(slot, n);
    slot.close(all, 0);
    slot.subtract(all, 0);
}

// Up to `modes` modes of one slot, times `scale`. Returns their number.
template <class S>
int take_modes(const Slot<S>& slot, int n, int sifts, const int* cancelled, double scale,
               double* __restrict imfs, int modes) {
    int mode = 0;
    for (; mode < modes && peel(slot, n, sifts, false, cancelled); ++mode, imfs += n) {
        for (int t = 0; t < n; ++t) {
            imfs[t] = scale * slot.mode[t];
        }
    }
    return mode;
}

// The arguments of Batch.add_members, in base.py. `lengths` has one more than `modes`.
struct Members {
    unsigned long long seed;
    const long long* numbers;
    const long long* streams;
    const long long* rows;
    const double* signals;
    const double* gains;
    const int* lengths;
    int modes;
    int copies;
    double* sums;
    Index width;
};

constexpr int draws_at_once = 4;

// A few draws at a time, which all go through the first few slots. `slot` gives one by its number.
template <class S, class SlotAt>
void add_members(SlotAt slot, const Members& m, int count, int pitch, int sifts,
                 const int* cancelled) {
    for (int first = 0, size; first < count; first += size) {
        const Index row = m.rows[first];
        const Span all = {0, m.lengths[0], m.lengths[0]};
        for (size = 0; size < draws_at_once * m.copies && first + size < count &&
                       m.rows[first + size] == row;) {
            ++size;
        }
        for (int k = size - 1; k >= 0; --k) {  // backward, as a pair's noise lies in its first slot
            auto* const noise = slot(k - k % m.copies).residue;
            if (m.gains[first + k] && k % m.copies == m.copies - 1) {
                draw<S>(noise, all, m.seed, unsigned(m.numbers[first + k]),
                        unsigned(m.streams[first + k]));
            }
            mix<S>(slot(k).residue, noise, m.signals + row * all.n, m.gains[first + k], all);
        }
        double* sums = m.sums + 2 * row * m.width;
        for (int mode = 0; mode <= m.modes; sums += m.lengths[mode++]) {
            const int n = m.lengths[mode];
            for (int k = 0; k < size && mode < m.modes; ++k) {
                peel(slot(k), n, sifts, m.lengths[mode + 1] < n, cancelled);
            }
            add<S>(mode < m.modes ? slot(0).mode : slot(0).residue, pitch, 0, size, m.copies,
                   {0, n, n}, sums, sums + m.width);
        }
    }
}
