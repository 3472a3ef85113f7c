// Stop rules. Each judges the input of a sift; the sift that meets the rule is the last.
#pragma once

#include "lanes.h"

enum StopRule { stop_fixed, stop_s_number, stop_sd, stop_rilling };

struct Sifting {
    int sifts;
    double tie, first, second, share;  // the last three are the rule's thresholds
};

// What one sift tallies for its rule. Sifting can leave an end sample at zero, give or take
// rounding, so comparisons with zero allow for a tie.
template <class L, int Rule>
struct Tally {
    typedef typename L::V V;
    typedef typename L::Mask Mask;
    V a, b, first, second, tie;

    KERNEL_INLINE explicit Tally(const Sifting& how)
        : a(L::splat(0)), b(L::splat(0)), first(L::splat(how.first)),
          second(L::splat(how.second)), tie(L::splat(how.tie)) {}

    // S-number: a counts extrema, and b zero crossings.
    KERNEL_INLINE void step(Mask turned, V value, V next) {
        if (Rule != stop_s_number) return;
        a = count_if<L>(turned, a);
        b = count_if<L>(L::differ(L::greater(value, tie), L::greater(next, tie)), b);
    }

    // SD: the energies of the mean and of the signal. Rilling: the samples over each threshold.
    KERNEL_INLINE void sample(V h, V one_envelope, V other_envelope) {
        const V sum = one_envelope + other_envelope, gap = one_envelope - other_envelope;
        if (Rule == stop_sd) {
            a += L::splat(0.25f) * sum * sum;
            b += h * h;
        } else if (Rule == stop_rilling) {
            const V mean = larger<L>(sum, -sum) - tie, amplitude = larger<L>(gap, -gap);
            a = count_if<L>(L::greater(mean, first * amplitude), a);
            b = count_if<L>(L::greater(mean, second * amplitude), b);
        }
    }
};

// What a rule remembers from sift to sift.
template <class L, int Rule>
struct Judge {
    typedef typename L::V V;
    typedef typename L::Mask Mask;
    V extrema, crossings, streak;

    KERNEL_INLINE Judge() : extrema(L::splat(-1)), crossings(L::splat(-1)), streak(L::splat(0)) {}

    KERNEL_INLINE Mask met(const Tally<L, Rule>& tally, const Sifting& how, int n) {
        const V half = L::splat(0.5f), one = L::splat(1);
        if (Rule == stop_sd) return L::greater(tally.first * tally.b, tally.a);
        if (Rule == stop_rilling)
            return L::without(L::greater(half, tally.b),
                              L::greater(tally.a, L::splat(how.share * n)));
        if (Rule == stop_s_number) {
            const V excess = tally.a - tally.b, da = tally.a - extrema, db = tally.b - crossings;
            streak = L::select(L::greater(half, da * da + db * db), streak + one, one);
            streak = L::select(L::greater(excess * excess, one), L::splat(0), streak);
            extrema = tally.a;
            crossings = tally.b;
            return L::greater(streak + half, tally.first);
        }
        return L::from_bits(0);
    }
};
