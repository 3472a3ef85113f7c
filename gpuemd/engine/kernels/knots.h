// A sift's first step: list the extrema, and close the envelopes at the ends.
#pragma once

#include "common.h"

constexpr int word = 32;  // samples, whose extrema are one mask

// Maxima and minima alternate, so they share one list, in which a knot's neighbours on its own
// envelope are two places away. Two more knots at each end of the signal close the envelopes.
// There is room for a strip before the list, and for four after it.
template <class T>
struct Knots {
    T *time, *value;
    unsigned* turns;  // a bit for each sample, set at an extremum
    int count;        // with the four at the ends
};
constexpr int end_knots = 4, fewest_extrema = 3;

// A flat step takes the direction of the nearest step that is not flat. So a flat top is one
// extremum, at its middle sample, and a shelf on a slope is none.
template <class T>
struct Steps {
    const T* h;
    int n;
    T tie;
    int middle = 0, end = 0;  // of the last plateau
    bool enters = false, leaves = false;

    // Whether the step from sample t counts as rising. Calls come in order of t.
    KERNEL_INLINE unsigned rises(int t) {
        if (!flat(t)) return h[t + 1] > h[t];
        if (t >= end) {
            int begin = t;
            while (begin > 0 && flat(begin - 1)) --begin;
            for (end = t + 1; end < n - 1 && flat(end);) ++end;
            enters = begin > 0 && h[begin] > h[begin - 1];
            leaves = end < n - 1 && h[end + 1] > h[end];
            middle = end == n - 1 ? n : begin == 0 ? 0 : begin + (end - begin) / 2;
        }
        return t < middle ? enters : leaves;
    }
    KERNEL_RARE unsigned rising_word(int t) {
        unsigned up = 0;
        for (int i = 0; i < word && t + i < n - 1; ++i) up |= rises(t + i) << i;
        return up;
    }
    KERNEL_INLINE bool flat(int t) const { return h[t + 1] - h[t] <= tie && h[t] - h[t + 1] <= tie; }
};

// Call visit(t, mask of extrema) for each word of the span. `h` has room past its end.
template <class S, class Visit>
KERNEL_INLINE void scan_turns(const typename S::T* h, Span span, typename S::T tie, Visit visit) {
    constexpr int W = S::width;
    Steps<typename S::T> steps = {h, span.n, tie};
    unsigned rising = steps.rises(span.from ? span.from - 1 : 0);
    auto scan = [&](int t, unsigned inside, bool tail) KERNEL_LAMBDA {
        unsigned up = 0;
        auto least = S::splat(2 * tie + 1);
        KERNEL_UNROLL
        for (int i = 0; i < word; i += W) {
            const auto rise = S::load(h + t + i + 1) - S::load(h + t + i);
            up |= S::greater(rise, S::splat(0)) << i;
            const auto size = tail ? (S::counting(i) < S::splat(span.n - 1 - t) ? S::size(rise) : least) : S::size(rise);
            least = size < least ? size : least;
        }
        if (S::greater(least, S::splat(tie)) != ~0u >> (word - W)) up = steps.rising_word(t);
        visit(t, (up ^ (up << 1 | rising)) & inside);
        rising = up >> (word - 1);
    };
    const int whole = smaller(span.to, span.n - word);
    int t = span.from;
    for (; t < whole; t += word) scan(t, ~0u, false);
    if (t < span.to) scan(t, (1u << (span.n - 1 - t)) - 1, true);
}

// List a word's extrema. It may write up to a strip past them.
template <class S>
KERNEL_INLINE void list_by_strips(const typename S::T* h, int t, unsigned turned, typename S::T* time, typename S::T* value) {
    const auto first = S::splat(typename S::T(t));
    KERNEL_UNROLL
    for (int i = 0; i < word; i += S::width) {
        const unsigned mask = turned >> i & ~0u >> (word - S::width);
        S::append(value, S::load(h + t + i), mask);
        S::append_counting(time, first + typename S::T(i), mask);
        value += S::count(mask), time += S::count(mask);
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

// Each envelope follows the line through its two nearest knots, for no more than their own
// spacing, and never cuts into the end sample. `in` leads inward from the outermost extremum.
// Where knots are not the signal's own extrema, neither envelope is the upper, and both end `level`.
template <class T>
KERNEL_INLINE void close_end(const Knots<T>& k, int outermost, int in, T edge, T at, bool level) {
    const bool maximum = k.value[outermost] > k.value[outermost + in];
    for (int e = 0; e < 2; ++e) {
        const int near = outermost + e * in, far = near + 2 * in;
        T y = k.value[near];
        if (e + 2 < k.count - end_knots)
            y += (y - k.value[far]) * smaller(T(1), (k.time[near] - at) / (k.time[far] - k.time[near]));
        k.time[near - 2 * in] = at;
        k.value[near - 2 * in] = level ? k.value[near] : (y > edge) == (maximum == (e == 0)) ? y : edge;
    }
}

// Returns whether there are enough extrema to sift.
template <class S>
KERNEL_INLINE bool close_ends(const typename S::T* h, int n, const Knots<typename S::T>& k, bool level) {
    typedef typename S::T T;
    if (k.count < end_knots + fewest_extrema) return false;
    if (S::thread() == 0) {
        close_end<T>(k, 2, 1, h[0], 0, level);
        close_end<T>(k, k.count - 3, -1, h[n - 1], T(n - 1), level);
    }
    // The solver reads whole strips. Times that go on rising keep its idle lanes from dividing by 0.
    S::store(k.time - S::width, S::counting(-S::width));
    S::store(k.value - S::width, S::splat(0));
    for (int i = 0; i < 4 * S::width; i += S::width) {
        S::store(k.time + k.count + i, S::counting(i + 2) * T(n));
        S::store(k.value + k.count + i, S::splat(0));
    }
    return true;
}
