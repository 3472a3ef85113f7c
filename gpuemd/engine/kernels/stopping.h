// How a mode is sifted, and the stop rules. Each rule judges the input of a sift, and
// the sift that meets it is the last.
#pragma once

#include "common.h"

enum StopRule { stop_fixed, stop_s_number, stop_sd, stop_rilling };
enum Envelope { envelope_cubic, envelope_pchip };
// `guided` is added where the knots lie at another signal's extrema.
enum Ends { ends_linear, ends_mirror, guided };

struct Sifting {
    int rule;
    int envelope;
    int ends;
    double tie;               // the largest step that is flat
    double threshold;         // of the rule
    double second_threshold;  // Rilling's for every sample, or the S-number's tie with zero
    double share;             // of the samples that may pass Rilling's first threshold
};

// What a sift adds up for its rule. S-number: `second` counts zero crossings. SD: the energies of
// the mean and of the signal. Rilling: the samples over each threshold.
struct Tally {
    double first;
    double second;
};

// Sifting can leave an end sample at zero, give or take rounding, so zero allows for a tie.
template <class S>
KERNEL_INLINE int count_crossings(const typename S::T* signal, Span span, typename S::T tie) {
    const int to = smaller(span.to, span.n - 1);
    int count = 0;
    EACH (t, span.from, to) {
        count += (signal[t] > tie) != (signal[t + 1] > tie);
    }
    return S::total(count);
}

// What a signal remembers from sift to sift. Python sees it as six integers.
struct Progress {
    int active = 1;
    int sifts = 0;
    int knots = 0;
    int knots_before = -1;
    int crossings = -1;
    int streak = 0;

    KERNEL_INLINE bool meets(const Sifting& sifting, Tally tally, int extrema, int n) {
        if (sifting.rule == stop_sd) {
            return sifting.threshold * tally.second > tally.first;
        }
        if (sifting.rule == stop_rilling) {
            return tally.second == 0 && tally.first <= sifting.share * n;
        }
        if (sifting.rule != stop_s_number) {
            return false;
        }
        streak = knots == knots_before && tally.second == crossings ? streak + 1 : 1;
        knots_before = knots;
        crossings = int(tally.second);
        if (extrema > crossings + 1 || crossings > extrema + 1) {
            streak = 0;
        }
        return streak >= sifting.threshold;
    }
};
