// A sift's third step: subtract the mean of the two envelopes, in place.
#pragma once

#include "pieces.h"
#include "stopping.h"

// How the knots lie. Strips with few knots, or none, have shorter ways.
enum { crowded, apart, far_apart };

template <bool Value>
struct Known {
    static constexpr bool value = Value;
};

// Sift whole strips from sample t up to `end`, or with Tail the one strip that overhangs the
// signal's `end`. `cubic` points into the tile, at the piece that holds t. Returns the next piece.
template <class S, int Rule, int Spacing, bool Tail>
KERNEL_RARE const typename S::T* subtract_strips(typename S::T* h, Index t, Index end, const unsigned* turns,
                                                 const typename S::T* cubic, const Sifting& how, Tally& tally) {
    typedef typename S::T T;
    typedef typename S::V V;
    constexpr int W = S::width, rows = Rule == stop_rilling ? 9 : 5;
    const V zero = S::splat(0), one = S::splat(1), tie = S::splat(T(how.tie / 2));
    const V usual = S::splat(T(how.first)), worst = S::splat(T(how.second));
    V now = S::counting(int(t)), a = zero, b = zero, own[rows];

    auto subtract = [&]() KERNEL_LAMBDA {
        const V u = now - own[0], x = S::load(h + t);
        auto inside = [&](V y) KERNEL_LAMBDA { return Tail ? (S::counting(0) < T(end - t) ? y : zero) : y; };
        auto curve = [&](const V* c) KERNEL_LAMBDA { return inside(c[0] + u * (c[1] + u * (c[2] + u * c[3]))); };
        const V mean = curve(own + 1);
        if constexpr (Rule == stop_sd) a += mean * mean, b += inside(x * x);
        if constexpr (Rule == stop_rilling) {
            const V gap = S::size(curve(own + 5)), off = S::size(mean) - tie;
            a += off > usual * gap ? one : zero, b += off > worst * gap ? one : zero;
        }
        S::store(h + t, x - mean);
        t += W, now += T(W);
    };
    auto spread = [&](auto few, unsigned turned) KERNEL_LAMBDA {
        KERNEL_UNROLL
        for (int row = 0; row < rows; ++row) own[row] = S::template spread<decltype(few)::value>(cubic + row * Tile<S>::pitch, turned);
    };
    while (t < end) {
        const unsigned turned = S::mask_at(turns, t);
        if (Spacing == far_apart && !turned) {
            KERNEL_UNROLL
            for (int row = 0; row < rows; ++row) own[row] = S::splat(cubic[row * Tile<S>::pitch]);
            const Index stop = smaller(end, Index(cubic[1]) - W + 1);
            do subtract();
            while (t < stop);
            continue;
        }
        const int knots = S::count(turned);
        if (Spacing != crowded && knots <= S::few) spread(Known<true>(), turned);
        else spread(Known<false>(), turned);
        subtract();
        cubic += knots;
    }
    if (Rule != stop_fixed) tally.a += S::sum(a), tally.b += S::sum(b);
    return cubic;
}

// `piece` is the one that holds the span's first sample, and `last` the one that follows its end.
template <class S, int Rule, int Spacing>
KERNEL_INLINE Tally subtract_pieces(typename S::T* h, Span span, const Knots<typename S::T>& k,
                                    int piece, int last, const Sifting& how, Tile<S>& tile) {
    constexpr int W = S::width;
    const int whole = smaller(span.to, (span.n - 1) / W * W);
    Tally tally = {0, 0};
    for (int t = span.from; t < span.to;) {
        const int size = smaller(last + 1 - piece, S::tile_knots);
        fit_pieces<S, Rule == stop_rilling>(k, piece, size, tile);
        // Stop before the strip that needs a piece of the next tile.
        const bool rest = piece + size > last;
        const int end = rest ? whole : int(k.time[piece + size]) / W * W;
        const auto* cubic = subtract_strips<S, Rule, Spacing, false>(h, t, end, k.turns, tile.cubics[0], how, tally);
        if (rest && end < span.to) subtract_strips<S, Rule, crowded, true>(h, end, span.n, k.turns, cubic, how, tally);
        piece += int(cubic - tile.cubics[0]), t = rest ? span.to : end;
        S::sync();
    }
    return tally;
}

constexpr int long_piece = 10;  // strips, on average; a shorter run does not repay its branch

template <class S, int Rule>
KERNEL_INLINE Tally subtract_for(typename S::T* h, Span span, const Knots<typename S::T>& k,
                                 int piece, int last, const Sifting& how, Tile<S>& tile) {
    if constexpr (S::threads == 1) {
        const int length = (span.to - span.from) / (last + 1 - piece);
        if (length > long_piece * S::width) return subtract_pieces<S, Rule, far_apart>(h, span, k, piece, last, how, tile);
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
