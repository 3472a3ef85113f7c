// How a mode is sifted, and the stop rules. Each rule judges the input of a sift, and
// the sift that meets it is the last.
#pragma once

#include "common.h"

enum StopRule { stop_fixed, stop_s_number, stop_sd, stop_rilling };
enum Envelope { envelope_cubic, envelope_pchip };
// `guided` is added where the knots lie at another signal's extrema.
enum Ends { ends_linear, ends_mirror, guided };

struct Sifting {
    int rule, envelope, ends;
    double tie, first, second, share;  // the last three are the rule's thresholds
};

// What a sift adds up for its rule. S-number: b counts zero crossings. SD: the energies of the mean
// and of the signal. Rilling: the samples over each threshold.
struct Tally {
    double a, b;
};

// Sifting can leave an end sample at zero, give or take rounding, so zero allows for a tie.
template <class S>
KERNEL_INLINE int count_crossings(const typename S::T* h, Span span, typename S::T tie) {
    const int to = smaller(span.to, span.n - 1);
    int count = 0;
    EACH(t, span.from, to) count += (h[t] > tie) != (h[t + 1] > tie);
    return S::total(count);
}

// What a signal remembers from sift to sift. Python sees it as six integers.
struct Progress {
    int active = 1, sifts = 0, knots = 0, knots_before = -1, crossings = -1, streak = 0;

    KERNEL_INLINE bool meets(const Sifting& how, Tally tally, int extrema, int n) {
        if (how.rule == stop_sd) return how.first * tally.b > tally.a;
        if (how.rule == stop_rilling) return tally.b == 0 && tally.a <= how.share * n;
        if (how.rule != stop_s_number) return false;
        streak = knots == knots_before && tally.b == crossings ? streak + 1 : 1;
        knots_before = knots, crossings = int(tally.b);
        if (extrema > crossings + 1 || crossings > extrema + 1) streak = 0;
        return streak >= how.first;
    }
};
