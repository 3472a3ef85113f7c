// For a CPU thread that has whole signals to itself, so that each stays in the cache.
#pragma once

#include "listing.h"
#include "members.h"
#include "noise.h"

// Every stage of every sift of one mode. Returns whether there was a mode.
template <class S>
KERNEL_RARE bool peel(Slot<S> slot, int n, int sifts, bool coarsen, const volatile int* cancelled) {
    const Span all = {0, n, n};
    Progress& progress = *slot.progress;
    slot.start(all, 0);
    for (int sift = 0; sift < sifts && progress.active && !*cancelled; ++sift) {
        sift_once(slot, n);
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
    slot.before[0] = 0;
    slot.before[1] = list_marked<S>(slot.mode, all, slot.knots, 2) - 2;
    slot.progress->knots = slot.before[1] + end_knots;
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
