// A sift's third step: subtract the mean of the two envelopes, in place.
#pragma once

#include "pchip.h"
#include "spline.h"

// How the knots lie. Strips with few knots, and words with none, have shorter ways.
enum { crowded, apart, far_apart };

template <bool Value>
struct Known {
    static constexpr bool value = Value;
};

// Sift whole words from sample t up to `end`. `cubic` points into the tile, at the piece that holds
// t. Returns the next piece.
template <class S, int Rule, int Spacing>
KERNEL_RARE const typename S::T* subtract_words(typename S::T* __restrict h, Place t, Place end, const unsigned* turns,
                                                const typename S::T* cubic, const Sifting& how, Tally& tally) {
    typedef typename S::T T;
    typedef typename S::V V;
    constexpr int W = S::width, rows = Rule == stop_rilling ? 9 : 5;
    const V zero = S::splat(0), one = S::splat(1), tie = S::splat(T(how.tie));
    const V usual = S::splat(T(how.first)), worst = S::splat(T(how.second));
    V now = S::counting(int(t)), a = zero, b = zero, own[rows];

    auto subtract = [&](int i) KERNEL_LAMBDA {
        const V u = now - own[0], x = S::load(h + t + i);
        auto inside = [&](V y) KERNEL_LAMBDA { return now < T(end) ? y : zero; };
        auto curve = [&](const V* c) KERNEL_LAMBDA { return c[0] + u * (c[1] + u * (c[2] + u * c[3])); };
        const V sum = curve(own + 1);
        if constexpr (Rule == stop_sd) a += inside(T(0.25) * sum * sum), b += inside(x * x);
        if constexpr (Rule == stop_rilling) {
            const V gap = S::size(curve(own + 5)), off = inside(S::size(sum) - tie);
            a += off > usual * gap ? one : zero, b += off > worst * gap ? one : zero;
        }
        S::store(h + t + i, x - T(0.5) * sum);
        now += T(W);
    };
    auto spread = [&](auto few, Mask turned) KERNEL_LAMBDA {
        KERNEL_UNROLL
        for (int row = 0; row < rows; ++row) own[row] = S::template spread<decltype(few)::value>(cubic + row * Tile<S>::pitch, turned);
    };
    for (turns += t / word; t < end; t += word, ++turns) {
        if (Spacing == far_apart && !*turns) {
            KERNEL_UNROLL
            for (int row = 0; row < rows; ++row) own[row] = S::splat(cubic[row * Tile<S>::pitch]);
            KERNEL_UNROLL
            for (int i = 0; i < word; i += W) subtract(i);
            continue;
        }
        KERNEL_UNROLL
        for (int i = 0; i < word; i += W) {
            const Mask turned = S::mask_at(turns, i);
            if (Spacing != crowded && __builtin_expect(S::count(turned) <= S::few, 1)) spread(Known<true>(), turned);
            else spread(Known<false>(), turned);
            subtract(i);
            cubic += S::count(turned);
            KERNEL_KEEP(cubic);
        }
    }
    if (Rule != stop_fixed) tally.a += S::sum(a), tally.b += S::sum(b);
    return cubic;
}

// `piece` is the one that holds the span's first sample, and `last` the one that follows its end.
template <class S, int Rule, int Spacing>
KERNEL_INLINE Tally subtract_pieces(typename S::T* h, Span span, const Knots<typename S::T>& k,
                                    int piece, int last, const Sifting& how, Tile<S>& tile) {
    Tally tally = {0, 0};
    for (int t = span.from; t < span.to;) {
        const int low = (piece > halo_knots<S> ? piece - halo_knots<S> : 0) / S::depth * S::depth;
        const int high = smaller(low + Tile<S>::knots, smaller(k.count, last + 1 + halo_knots<S>));
        if (how.envelope == envelope_pchip) fit_pchips<S, Rule == stop_rilling>(k, low, high - low, tile);
        else fit_splines<S, Rule == stop_rilling>(k, low, high - low, tile);
        // Stop before the word that needs a piece of the halo.
        const int halo = high == k.count ? high : high - halo_knots<S>;
        const int end = halo > last ? span.to : int(k.time[halo]) / word * word;
        const auto* next = subtract_words<S, Rule, Spacing>(h, t, end, k.turns, tile.cubics[0] + piece - low, how, tally);
        piece = low + int(next - tile.cubics[0]), t = end;
        S::sync();
    }
    return tally;
}

constexpr int long_piece = 3 * word;  // samples, on average; a shorter one does not repay its branch

template <class S, int Rule>
KERNEL_INLINE Tally subtract_for(typename S::T* h, Span span, const Knots<typename S::T>& k,
                                 int piece, int last, const Sifting& how, Tile<S>& tile) {
    if constexpr (S::threads == 1) {
        const int length = (span.to - span.from) / (last + 1 - piece);
        if (length > long_piece) return subtract_pieces<S, Rule, far_apart>(h, span, k, piece, last, how, tile);
        if (S::few < S::width && length >= 5) return subtract_pieces<S, Rule, apart>(h, span, k, piece, last, how, tile);
    }
    return subtract_pieces<S, Rule, crowded>(h, span, k, piece, last, how, tile);
}

template <class S>
KERNEL_INLINE Tally subtract_mean(typename S::T* h, Span span, const Knots<typename S::T>& k,
                                  int piece, int last, const Sifting& how, Tile<S>& tile) {
    if constexpr (sizeof(typename S::T) == 8) {  // these two rules run in float64 only
        if (how.rule == stop_sd) return subtract_for<S, stop_sd>(h, span, k, piece, last, how, tile);
        if (how.rule == stop_rilling) return subtract_for<S, stop_rilling>(h, span, k, piece, last, how, tile);
    }
    return subtract_for<S, stop_fixed>(h, span, k, piece, last, how, tile);
}
