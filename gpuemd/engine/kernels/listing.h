// A CPU thread lists a sift's knots just ahead of its subtraction. So a sift passes over a long
// signal once, and each part is still in the cache when it is needed again.
#pragma once

#include "stages.h"

// List the marked extrema of a span from place `at` on. Blind is as for `list_one_by_one`, or 0.
template <class S, int Blind>
void list_span(const typename S::T* __restrict mode, Span span, Knots<typename S::T> k, Place at) {
    k.extremum_bits += span.from / word;
    auto first = S::splat(typename S::T(span.from));
    for (int t = span.from; t < span.to; t += word, at += count_bits(*k.extremum_bits++)) {
        if (Blind) {
            list_one_by_one<Blind>(mode, t, *k.extremum_bits, k.time + at, k.value + at);
        } else {
            list_by_strips<S>(mode, t, first, k.extremum_bits, k.time + at, k.value + at);
            first += typename S::T(word);
        }
    }
}

// Two words at a time.
KERNEL_INLINE int count_marked(const unsigned* extremum_bits, Span span) {
    const Place end = (span.to + word - 1) / word;
    Place k = span.from / word;
    int extrema = 0;
    for (Mask both; k + 1 < end; k += 2) {
        __builtin_memcpy(&both, extremum_bits + k, sizeof both);
        extrema += __builtin_popcountll(both);
    }
    return k < end ? extrema + count_bits(extremum_bits[k]) : extrema;
}

constexpr int wide_strip = 8;  // samples; from here on, listing by strips beats 8 blind writes

// The same, in the way that is quickest for so many. Returns the place after them.
template <class S>
KERNEL_INLINE int list_marked(const typename S::T* mode, Span span, Knots<typename S::T> knots,
                              int at) {
    const int extrema = count_marked(knots.extremum_bits, span);
    const int length = (span.to - span.from) / (extrema + 1);
    const auto list = length > rare_extrema                            ? list_span<S, 2>
                      : length > few_extrema                           ? list_span<S, 4>
                      : length > some_extrema && S::width < wide_strip ? list_span<S, 8>
                                                                       : list_span<S, 0>;
    if (extrema) {
        list(mode, span, knots, at);
    }
    return at + extrema;
}

template <class S>
struct Listing {
    static constexpr int stride = 1 << 14;      // samples at a time; fewer cost more in calls
    static constexpr int unknown = 0x7FFF0000;  // as the count of knots, until the signal ends

    const Slot<S>& slot;
    int n;
    int marked = 0;  // samples
    int listed = 2;  // places, with the two that close the start
    int ahead = -1;  // as for `mark_any_extrema`

    // List up to that place, or all. At the signal's end, set the `count` and the `last` piece.
    KERNEL_RARE void list_up_to(int place, int& count, int& last) {
        while (listed < place && marked < n) {
            const Span span = {marked, smaller(marked + stride, n), n};
            ahead = mark_extrema<S>(slot.mode, span, slot.tie(), slot.knots.extremum_bits, ahead);
            listed = list_marked<S>(slot.mode, span, slot.knots, listed);
            marked = span.to;
            if (marked == n) {
                count = listed + 2;
                last = listed - 1;
                if (count >= end_knots + fewest_extrema) {
                    close_finish<S>(slot.mode, n, with(count), slot.sifting.ends);
                }
            }
        }
    }

    KERNEL_INLINE Knots<typename S::T> with(int count) const {
        return {slot.knots.time, slot.knots.value, slot.knots.extremum_bits, count};
    }
};

// The signal is monotonic between its extrema, so they and its ends give its zero crossings. Where
// those are too few for the S-number's rule, how few does not matter, and this returns 0.
template <class S, class T>
KERNEL_RARE int crossings_at_knots(const T* value, int extrema, T first, T last, T tie) {
    constexpr int most_missed = 2;
    int missed = ((first > tie) == (value[0] > tie)) + ((last > tie) == (value[extrema - 1] > tie));
    int k = 0;
    for (; k + word < extrema && missed <= most_missed; k += word) {
        unsigned above = 0;
        KERNEL_UNROLL
        for (int i = 0; i < word; i += S::width) {
            above |= S::greater(S::load(value + k + i), S::splat(tie)) << i;
        }
        const unsigned next = value[k + word] > tie;
        missed += count_bits(~(above ^ (above >> 1 | next << (word - 1))));
    }
    for (; k + 1 < extrema && missed <= most_missed; ++k) {
        missed += (value[k] > tie) == (value[k + 1] > tie);
    }
    return missed > most_missed ? 0 : extrema + 1 - missed;
}

// Every stage of one sift.
template <class S>
KERNEL_INLINE void sift_once(const Slot<S>& slot, int n) {
    typedef typename S::T T;
    Progress& progress = *slot.progress;
    const T first = slot.mode[0];
    const T final = slot.mode[n - 1];
    Listing<S> listing = {slot, n};
    int count = listing.unknown;
    int last = listing.unknown;
    listing.list_up_to(Tile<S>::read, count, last);
    if (count < end_knots + fewest_extrema) {
        progress.active = 0;
        return;
    }
    close_start<S>(slot.mode, n, listing.with(count), slot.sifting.ends);
    Tile<S> tile;
    Tally tally = subtract_mean<S>(slot.mode, {0, n, n}, listing.with(count), 1, last, slot.sifting,
                                   tile, listing);
    const int extrema = listing.listed - 2;
    if (slot.sifting.rule == stop_s_number) {
        const T tie = T(slot.sifting.second_threshold);
        tally.second = crossings_at_knots<S>(slot.knots.value + 2, extrema, first, final, tie);
    }
    progress.knots = extrema + end_knots;
    progress.sifts += 1;
    progress.active = !progress.meets(slot.sifting, tally, extrema, n);
}
