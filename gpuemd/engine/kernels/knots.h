// A sift's first step: list the extrema, and close the envelopes at the ends.
#pragma once

#include "stopping.h"

// Maxima and minima alternate, so they share one list, in which a knot's neighbours on its own
// envelope are two places away. Two more knots at each end of the signal close the envelopes.
// There is room before the list and after it, for the sentinels that `close_ends` writes.
template <class T>
struct Knots {
    T* time;
    T* value;
    unsigned* extremum_bits;  // a bit for each sample, set at an extremum
    int count;                // with the four at the ends
};
constexpr int room_before = 32;
constexpr int room_after = 96;
constexpr int end_knots = 4;
constexpr int fewest_extrema = 3;

// The extremum of the plateau that starts with the step from sample `begin`, or -1. A flat top is
// one extremum, at its middle sample, and a shelf on a slope is none.
template <class S>
KERNEL_INLINE int plateau_extremum(const typename S::T* signal, int n, typename S::T tie,
                                   int begin) {
    int end = begin;
    for (; end < n - 1; end += S::width) {
        if (const unsigned steep = S::greater(
                S::size(S::load(signal + end + 1) - S::load(signal + end)), S::splat(tie))) {
            end += lowest_bit(steep);
            break;
        }
    }
    return end < n - 1 && (signal[begin] > signal[begin - 1]) != (signal[end + 1] > signal[end])
               ? begin + (end - begin) / 2
               : -1;
}

// Mark the span's extrema in `extremum_bits`. `signal` has room past its end. A plateau is followed
// once, by the span in which it starts. `ahead` is an extremum that was found so and is not yet
// marked, or -1.
template <class S>
KERNEL_RARE int mark_any_extrema(const typename S::T* signal, Span span, typename S::T tie,
                                 unsigned* extremum_bits, int ahead) {
    const auto step = span.from ? signal[span.from] - signal[span.from - 1] : 0;
    unsigned rose = step > 0;
    unsigned was_steep = step > tie || step < -tie;
    for (int t = span.from; t < span.to; t += word) {
        unsigned up = 0;
        unsigned steep = 0;
        KERNEL_UNROLL
        for (int i = 0; i < word; i += S::width) {
            const auto fall = S::load(signal + t + i) - S::load(signal + t + i + 1);
            up |= S::negative(fall) << i;
            steep |= S::greater(S::size(fall), S::splat(tie)) << i;
        }
        const unsigned inside = span.n - t > word ? ~0u : (1u << (span.n - 1 - t)) - 1;
        const unsigned entered = (steep << 1 | was_steep) & inside;
        unsigned extrema_here = (up ^ (up << 1 | rose)) & steep & entered;
        for (unsigned begins = entered & ~steep;; begins &= begins - 1) {
            if (ahead >= 0 && ahead < t + word) {
                extrema_here |= 1u << (ahead - t);
                ahead = -1;
            }
            if (!begins) {
                break;
            }
            ahead = plateau_extremum<S>(signal, span.n, tie, t + lowest_bit(begins));
        }
        if (S::thread() == 0) {
            extremum_bits[t / word] = extrema_here;
        }
        rose = up >> (word - 1);
        was_steep = steep >> (word - 1);
    }
    return ahead;
}

// The same, and quicker for one thread: it takes a run of words to have no flat step, and then
// checks.
template <class S>
KERNEL_RARE int mark_extrema(const typename S::T* signal, Span span, typename S::T tie,
                             unsigned* extremum_bits, int ahead = -1) {
    constexpr int run = 32 * word;
    const int whole = S::threads == 1 ? smaller(span.to, (span.n - 1) / word * word) : span.from;
    for (int from = span.from; from < whole; from += run) {
        const int to = smaller(from + run, whole);
        const int before = from - (from > 0);
        unsigned rose = signal[before + 1] > signal[before];
        Rises<S> rises(signal[before + 1] - signal[before]);
        for (Place k = from / word; k < to / word; ++k) {
            const unsigned up = rises.of_word(signal + k * word);
            extremum_bits[k] = up ^ (2 * up + rose);
            rose = up >> (word - 1);
        }
        if (rises.any_flat(tie)) {
            ahead = mark_any_extrema<S>(signal, {from, to, span.n}, tie, extremum_bits, ahead);
        }
    }
    return whole < span.to
               ? mark_any_extrema<S>(signal, {whole, span.to, span.n}, tie, extremum_bits, ahead)
               : ahead;
}

// List the extrema of the word at t, which is also each lane of `first`. It may write up to a strip
// past them.
template <class S>
KERNEL_INLINE void list_by_strips(const typename S::T* signal, Place t, typename S::V first,
                                  const unsigned* extrema_here, typename S::T* time,
                                  typename S::T* value) {
    Place at = 0;
    KERNEL_UNROLL
    for (int i = 0; i < word; i += S::width) {
        const Mask mask = S::mask_at(extrema_here, i);
        S::append(value + at, S::load(signal + t + i), mask);
        S::append_counting(time + at, i ? first + typename S::T(i) : first, mask);
        at += S::count(mask);
    }
}

// Samples between extrema, above which a word seldom holds more than 2, 4 and 8 of them.
constexpr int rare_extrema = 20;
constexpr int few_extrema = 9;
constexpr int some_extrema = 4;

// The same for one thread, and quicker where extrema are few. The first Blind are written whether
// or not there are so many, which spares a branch that no processor could predict.
template <int Blind, class T>
KERNEL_INLINE void list_one_by_one(const T* signal, int t, unsigned extrema_here, T* time,
                                   T* value) {
    auto take = [&](int place) KERNEL_LAMBDA {
        const unsigned at = t + lowest_bit(extrema_here);
        time[place] = T(int(at));
        value[place] = signal[at];
        extrema_here &= extrema_here - 1;
    };
    for (int place = 0; place < Blind; ++place) {
        take(place);
    }
    for (int place = Blind; extrema_here; ++place) {
        take(place);
    }
}

// Each envelope gets a knot at the end sample or beyond it. `in` leads inward from the outermost
// extremum. A linear end follows the line through the two nearest knots, for no more than their own
// spacing. A mirrored end reflects the nearest. Neither cuts into the end sample. Where knots are
// not the signal's own extrema, neither envelope is the upper, so both may, and a linear end is
// level. The slope of such values is mostly noise.
template <class T>
KERNEL_INLINE void close_end(const Knots<T>& knots, int outermost, int in, T edge, T at, int ends) {
    const bool maximum = knots.value[outermost] > knots.value[outermost + in];
    for (int e = 0; e < 2; ++e) {
        const int near = outermost + e * in;
        const int far = near + 2 * in;
        T y = knots.value[near];
        if (ends == ends_linear && e + 2 < knots.count - end_knots) {
            y += (y - knots.value[far]) *
                 smaller(T(1), (knots.time[near] - at) / (knots.time[far] - knots.time[near]));
        }
        const bool clear = ends >= guided || (maximum == (e == 0) ? y > edge : y < edge);
        knots.time[near - 2 * in] =
            clear && ends % guided == ends_mirror ? 2 * at - knots.time[near] : at;
        knots.value[near - 2 * in] = clear ? y : edge;
    }
}

// The solver reads on past both ends. Knots that far off leave the ends without a bend.
template <class T>
KERNEL_INLINE T far_off(int n) {
    return T(n) * T(sizeof(T) == 4 ? 1ll << 26 : 1ll << 56);
}

template <class S>
KERNEL_INLINE void close_start(const typename S::T* signal, int n,
                               const Knots<typename S::T>& knots, int ends) {
    typedef typename S::T T;
    if (S::thread() == 0) {
        close_end<T>(knots, 2, 1, signal[0], 0, ends);
    }
    S::store(knots.time - S::width, S::counting(-S::width) * far_off<T>(n));
    S::store(knots.value - S::width, S::splat(0));
}

template <class S>
KERNEL_INLINE void close_finish(const typename S::T* signal, int n,
                                const Knots<typename S::T>& knots, int ends) {
    typedef typename S::T T;
    if (S::thread() == 0) {
        close_end<T>(knots, knots.count - 3, -1, signal[n - 1], T(n - 1), ends);
    }
    KERNEL_UNROLL
    for (int i = 0; i < (S::depth + 1) * S::width; i += S::width) {
        S::store(knots.time + knots.count + i, S::counting(i + 1) * far_off<T>(n));
        S::store(knots.value + knots.count + i, S::splat(0));
    }
}

// Returns whether there are enough extrema to sift.
template <class S>
KERNEL_INLINE bool close_ends(const typename S::T* signal, int n, const Knots<typename S::T>& knots,
                              int ends) {
    if (knots.count < end_knots + fewest_extrema) {
        return false;
    }
    close_start<S>(signal, n, knots, ends);
    close_finish<S>(signal, n, knots, ends);
    return true;
}
