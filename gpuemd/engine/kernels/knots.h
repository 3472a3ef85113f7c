// A sift's first step: list the extrema, and close the envelopes at the ends.
#pragma once

#include "stopping.h"

// Maxima and minima alternate, so they share one list, in which a knot's neighbours on its own
// envelope are two places away. Two more knots at each end of the signal close the envelopes.
// There is room before the list and after it, for the sentinels that `close_ends` writes.
template <class T>
struct Knots {
    T *time, *value;
    unsigned* turns;  // a bit for each sample, set at an extremum
    int count;        // with the four at the ends
};
constexpr int room_before = 32, room_after = 96;
constexpr int end_knots = 4, fewest_extrema = 3;

// Where the plateau that starts with the step from sample `begin` turns, or -1. A flat top is one
// extremum, at its middle sample, and a shelf on a slope is none.
template <class S>
KERNEL_INLINE int plateau_turn(const typename S::T* h, int n, typename S::T tie, int begin) {
    int end = begin;
    for (; end < n - 1; end += S::width)
        if (const unsigned steep = S::greater(S::size(S::load(h + end + 1) - S::load(h + end)), S::splat(tie))) {
            end += lowest_bit(steep);
            break;
        }
    return end < n - 1 && (h[begin] > h[begin - 1]) != (h[end + 1] > h[end]) ? begin + (end - begin) / 2 : -1;
}

// Mark the span's extrema in `turns`. `h` has room past its end. A plateau is followed once, by the
// span in which it starts. `ahead` is a turn that was found so and is not yet marked, or -1.
template <class S>
KERNEL_RARE int mark_any_turns(const typename S::T* h, Span span, typename S::T tie, unsigned* turns, int ahead) {
    const auto step = span.from ? h[span.from] - h[span.from - 1] : 0;
    unsigned rose = step > 0, was_steep = step > tie || step < -tie;
    for (int t = span.from; t < span.to; t += word) {
        unsigned up = 0, steep = 0;
        KERNEL_UNROLL
        for (int i = 0; i < word; i += S::width) {
            const auto fall = S::load(h + t + i) - S::load(h + t + i + 1);
            up |= S::negative(fall) << i, steep |= S::greater(S::size(fall), S::splat(tie)) << i;
        }
        const unsigned inside = span.n - t > word ? ~0u : (1u << (span.n - 1 - t)) - 1;
        const unsigned entered = (steep << 1 | was_steep) & inside;
        unsigned turned = (up ^ (up << 1 | rose)) & steep & entered;
        for (unsigned begins = entered & ~steep;; begins &= begins - 1) {
            if (ahead >= 0 && ahead < t + word) turned |= 1u << (ahead - t), ahead = -1;
            if (!begins) break;
            ahead = plateau_turn<S>(h, span.n, tie, t + lowest_bit(begins));
        }
        if (S::thread() == 0) turns[t / word] = turned;
        rose = up >> (word - 1), was_steep = steep >> (word - 1);
    }
    return ahead;
}

// The same, and quicker for one thread: it takes a run of words to have no flat step, and then checks.
template <class S>
KERNEL_RARE int mark_turns(const typename S::T* h, Span span, typename S::T tie, unsigned* turns) {
    constexpr int run = 16 * word;
    const int whole = S::threads == 1 ? smaller(span.to, (span.n - 1) / word * word) : span.from;
    int ahead = -1;
    for (int from = span.from; from < whole; from += run) {
        const int to = smaller(from + run, whole), before = from - (from > 0);
        unsigned rose = h[before + 1] > h[before];
        Rises<S> rises(h[before + 1] - h[before]);
        for (Place t = from; t < to; t += word) {
            const unsigned up = rises.of_word(h + t);
            turns[Mask(t) / word] = up ^ (up << 1 | rose), rose = up >> (word - 1);
        }
        if (rises.any_flat(tie)) ahead = mark_any_turns<S>(h, {from, to, span.n}, tie, turns, ahead);
    }
    return whole < span.to ? mark_any_turns<S>(h, {whole, span.to, span.n}, tie, turns, ahead) : ahead;
}

// List a word's extrema. It may write up to a strip past them.
template <class S>
KERNEL_INLINE void list_by_strips(const typename S::T* h, Place t, const unsigned* turned, typename S::T* time, typename S::T* value) {
    const auto first = S::splat(typename S::T(t));
    Place at = 0;
    KERNEL_UNROLL
    for (int i = 0; i < word; i += S::width) {
        const Mask mask = S::mask_at(turned, i);
        S::append(value + at, S::load(h + t + i), mask);
        S::append_counting(time + at, first + typename S::T(i), mask);
        at += S::count(mask);
    }
}

// The same for one thread, and quicker where extrema are few. The first Blind are written whether
// or not there are so many, which spares a branch that no processor could predict.
template <int Blind, class T>
KERNEL_INLINE void list_one_by_one(const T* h, int t, unsigned turned, T* time, T* value) {
    auto take = [&](int place) KERNEL_LAMBDA {
        const int at = t + lowest_bit(turned);
        time[place] = T(at), value[place] = h[at];
        turned &= turned - 1;
    };
    for (int place = 0; place < Blind; ++place) take(place);
    for (int place = Blind; turned; ++place) take(place);
}

// Each envelope gets a knot at the end sample or beyond it. `in` leads inward from the outermost
// extremum. A linear end follows the line through the two nearest knots, for no more than their own
// spacing. A mirrored end reflects the nearest. Neither cuts into the end sample. Where knots are
// not the signal's own extrema, neither envelope is the upper, so both may, and a linear end is level.
// The slope of such values is mostly noise.
template <class T>
KERNEL_INLINE void close_end(const Knots<T>& k, int outermost, int in, T edge, T at, int ends) {
    const bool maximum = k.value[outermost] > k.value[outermost + in];
    for (int e = 0; e < 2; ++e) {
        const int near = outermost + e * in, far = near + 2 * in;
        T y = k.value[near];
        if (ends == ends_linear && e + 2 < k.count - end_knots)
            y += (y - k.value[far]) * smaller(T(1), (k.time[near] - at) / (k.time[far] - k.time[near]));
        const bool clear = ends >= guided || (maximum == (e == 0) ? y > edge : y < edge);
        k.time[near - 2 * in] = clear && ends % guided == ends_mirror ? 2 * at - k.time[near] : at;
        k.value[near - 2 * in] = clear ? y : edge;
    }
}

// Returns whether there are enough extrema to sift.
template <class S>
KERNEL_INLINE bool close_ends(const typename S::T* h, int n, const Knots<typename S::T>& k, int ends) {
    typedef typename S::T T;
    if (k.count < end_knots + fewest_extrema) return false;
    if (S::thread() == 0) {
        close_end<T>(k, 2, 1, h[0], 0, ends);
        close_end<T>(k, k.count - 3, -1, h[n - 1], T(n - 1), ends);
    }
    // The solver reads on past both ends. Knots that far off leave the ends without a bend.
    const T far = T(n) * T(sizeof(T) == 4 ? 1ll << 26 : 1ll << 56);
    S::store(k.time - S::width, S::counting(-S::width) * far);
    S::store(k.value - S::width, S::splat(0));
    KERNEL_UNROLL
    for (int i = 0; i < (S::depth + 1) * S::width; i += S::width) {
        S::store(k.time + k.count + i, S::counting(i + 1) * far);
        S::store(k.value + k.count + i, S::splat(0));
    }
    return true;
}
