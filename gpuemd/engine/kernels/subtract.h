// A sift's third step: subtract the mean of the two envelopes, in place.
#pragma once

#include "pchip.h"
#include "spline.h"

// How the knots lie. Strips with few knots, and words with none, have shorter ways.
enum { crowded, apart, far_apart };

template <int Value>
struct Known {
    static constexpr int value = Value;
};

// A longer span is not in a core's cache, so it is fetched while earlier samples are sifted.
constexpr int cached_samples = 1 << 17;
constexpr int fetched_ahead = 40960;  // samples, which is past those that are listed

// Sift whole words from sample t up to `end`. `starts` and `cubics` begin with the tile's first
// piece, and t lies in `piece`. Returns the next piece.
template <class S, int Rule, int Spacing>
KERNEL_RARE Place subtract_words(typename S::T* __restrict signal, Place t, Place end,
                                 const unsigned* extremum_bits, const typename S::T* starts,
                                 const typename S::T* cubics, Place piece, const Sifting& sifting,
                                 Tally& tally, bool is_long) {
    typedef typename S::T T;
    typedef typename S::V V;
    constexpr int W = S::width;
    constexpr int shared = S::sharing * W;  // samples
    constexpr int rows = Rule == stop_rilling ? rows_with_gap : rows_without_gap;
    const V zero = S::splat(0);
    const V one = S::splat(1);
    const V tie = S::splat(T(sifting.tie));
    const V usual = S::splat(T(sifting.threshold));
    const V worst = S::splat(T(sifting.second_threshold));
    V now = S::counting(int(t));
    V first_sum = zero;
    V second_sum = zero;
    V start;
    V own[rows];

    auto subtract = [&](int i) KERNEL_LAMBDA {
        const V u = now - start;
        const V x = S::load(signal + t + i);
        auto inside = [&](V y) KERNEL_LAMBDA { return now < T(end) ? y : zero; };
        auto curve = [&](const V* c)
                         KERNEL_LAMBDA { return c[0] + u * (c[1] + u * (c[2] + u * c[3])); };
        const V sum = curve(own + sum_row);
        if constexpr (Rule == stop_sd) {
            first_sum += inside(T(0.25) * sum * sum);
            second_sum += inside(x * x);
        }
        if constexpr (Rule == stop_rilling) {
            const V gap = S::size(curve(own + gap_row));
            const V off = inside(S::size(sum) - tie);
            first_sum += off > usual * gap ? one : zero;
            second_sum += off > worst * gap ? one : zero;
        }
        S::store(signal + t + i, x - T(0.5) * sum);
        now += T(W);
    };
    // The strips from sample `first` of a word on, which may share their loads.
    auto subtract_strips = [&](auto few, int first) KERNEL_LAMBDA {
        Place passed = 0;
        KERNEL_UNROLL
        for (int i = first; i < first + shared; i += W) {
            const Mask extrema_here = S::mask_at(extremum_bits, i);
            const auto spread =
                S::template spreading<decltype(few)::value>(piece, passed, extrema_here);
            start = spread(starts);
            KERNEL_UNROLL
            for (int row = 0; row < rows; ++row) {
                own[row] = spread(cubics + row * Tile<S>::pitch);
            }
            subtract(i);
            passed += S::count(extrema_here);
        }
    };
    for (extremum_bits += t / word; t < end; t += word, ++extremum_bits) {
        if (__builtin_expect(is_long, 0)) {
            S::fetch_word(signal + t + fetched_ahead);
        }
        if (Spacing == far_apart && !*extremum_bits) {
            start = S::splat(starts[piece]);
            KERNEL_UNROLL
            for (int row = 0; row < rows; ++row) {
                own[row] = S::splat(cubics[piece + row * Tile<S>::pitch]);
            }
            KERNEL_UNROLL
            for (int i = 0; i < word; i += W) {
                subtract(i);
            }
            continue;
        }
        KERNEL_UNROLL
        for (int first = 0; first < word; first += shared) {
            const Place knots = S::count(S::template mask_at<shared>(extremum_bits, first));
            if (Spacing != crowded && __builtin_expect(knots <= S::few, 1)) {
                subtract_strips(Known<true>(), first);
            } else {
                subtract_strips(Known<false>(), first);
            }
            piece += knots;
            KERNEL_KEEP(piece);
        }
    }
    if (Rule != stop_fixed) {
        tally.first += S::sum(first_sum);
        tally.second += S::sum(second_sum);
    }
    return piece;
}

constexpr int long_piece = 3 * word;  // samples; a shorter one does not repay its branch

// Where all knots are listed already. whole.h has the other way.
struct AllListed {
    KERNEL_INLINE void list_up_to(int, int&, int&) {}
};

// `piece` is the one that holds the span's first sample, and `last` the one that follows its end.
template <class S, int Rule, class Listing>
KERNEL_INLINE Tally subtract_pieces(typename S::T* signal, Span span, Knots<typename S::T> knots,
                                    int piece, int last, const Sifting& sifting, Tile<S>& tile,
                                    Listing& listing) {
    Tally tally = {0, 0};
    for (int t = span.from; t < span.to;) {
        const int low = (piece > halo_knots<S> ? piece - halo_knots<S> : 0) / S::depth * S::depth;
        listing.list_up_to(low + Tile<S>::read, knots.count, last);
        const int high =
            smaller(low + Tile<S>::knots, smaller(knots.count, last + 1 + halo_knots<S>));
        if (sifting.envelope == envelope_pchip) {
            fit_pchips<S, Rule == stop_rilling>(knots, low, high - low, tile);
        } else {
            fit_splines<S, Rule == stop_rilling>(knots, low, high - low, tile);
        }
        // Stop before the word that needs a piece of the halo.
        const int halo = high == knots.count ? high : high - halo_knots<S>;
        const int end = halo > last ? span.to : int(knots.time[halo]) / word * word;
        auto subtract = [&](auto spacing) KERNEL_LAMBDA {
            return subtract_words<S, Rule, decltype(spacing)::value>(
                signal, t, end, knots.extremum_bits, knots.time + low, tile.cubics[0], piece - low,
                sifting, tally, span.to - span.from > cached_samples);
        };
        Place next;
        if constexpr (S::threads == 1) {
            const int length = (end - t) / (high - low);
            next = length > long_piece                             ? subtract(Known<far_apart>())
                   : S::few < S::width && length >= S::short_piece ? subtract(Known<apart>())
                                                                   : subtract(Known<crowded>());
        } else {
            next = subtract(Known<crowded>());
        }
        piece = low + int(next);
        t = end;
        S::sync();
    }
    return tally;
}

template <class S, class Listing>
KERNEL_INLINE Tally subtract_mean(typename S::T* signal, Span span,
                                  const Knots<typename S::T>& knots, int piece, int last,
                                  const Sifting& sifting, Tile<S>& tile, Listing& listing) {
    auto by = [&](auto rule) KERNEL_LAMBDA {
        return subtract_pieces<S, decltype(rule)::value>(signal, span, knots, piece, last, sifting,
                                                         tile, listing);
    };
    if constexpr (sizeof(typename S::T) == 8) {  // these two rules run in float64 only
        if (sifting.rule == stop_sd) {
            return by(Known<stop_sd>());
        }
        if (sifting.rule == stop_rilling) {
            return by(Known<stop_rilling>());
        }
    }
    return by(Known<stop_fixed>());
}
