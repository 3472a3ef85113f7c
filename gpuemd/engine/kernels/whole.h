// For a CPU thread that has whole signals to itself, so that each stays in the cache.
#pragma once

#include "listing.h"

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
