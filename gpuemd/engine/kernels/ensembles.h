// A CPU thread's share of an ensemble, from the noise to the sums. It takes a few members at a
// time, which all go through the first few slots and so stay in the cache.
#pragma once

#include "members.h"
#include "noise.h"
#include "rows.h"
#include "whole.h"

constexpr int draws_at_once = 4;

// As in base.py. `lengths` has one more than `modes`.
struct Members {
    unsigned long long seed;
    const long long* keys;
    int count;
    const double* signals;
    double* gains;
    const int* lengths;
    int modes;
    int* efforts;

    Index row(int member) const { return keys[2 * Index(count) + member]; }

    // How many from `first` on are of its signal, up to `most`.
    int alike(int first, int most) const {
        int size = 1;
        while (size < most && first + size < count && row(first + size) == row(first)) {
            ++size;
        }
        return size;
    }

    template <class S>
    void draw_noise(int member, typename S::T* out) const {
        const Span all = {0, lengths[0], lengths[0]};
        draw<S>(out, all, seed, unsigned(keys[member]), unsigned(keys[count + member]));
    }

    void note_effort(Index place, const Progress& progress) const {
        efforts[2 * place] = progress.sifts;
        efforts[2 * place + 1] = !progress.active;
    }
};

// Batch.add_members. `slot` gives one by its number, and a row of `sums` is `width` long.
template <class S, class SlotAt>
void add_members(SlotAt slot, const Members& m, int copies, double* all_sums, Index width,
                 int pitch, int sifts, const int* cancelled) {
    for (int first = 0, size; first < m.count; first += size) {
        const Index row = m.row(first);
        const Span all = {0, m.lengths[0], m.lengths[0]};
        size = m.alike(first, draws_at_once * copies);
        for (int k = size - 1; k >= 0; --k) {  // backward, as a pair's noise lies in its first slot
            auto* const noise = slot(k - k % copies).residue;
            if (m.gains[first + k] && k % copies == copies - 1) {
                m.draw_noise<S>(first + k, noise);
            }
            mix<S>(slot(k).residue, noise, m.signals + row * all.n, m.gains[first + k], all);
        }
        double* sums = all_sums + 2 * row * width;
        for (int mode = 0; mode <= m.modes; sums += m.lengths[mode++]) {
            const int n = m.lengths[mode];
            for (int k = 0; k < size && mode < m.modes; ++k) {
                peel(slot(k), n, sifts, m.lengths[mode + 1] < n, cancelled);
                m.note_effort(Index(first + k) * m.modes + mode, *slot(k).progress);
            }
            add<S>(mode < m.modes ? slot(0).mode : slot(0).residue, pitch, 0, size, copies,
                   {0, n, n}, sums, sums + width);
        }
    }
}

// As in base.py.
template <class T>
struct Stage {
    T* kept;  // the noise between stages, or null
    Index kept_pitch;
    bool draws;
    double level;
    bool adds_residue;
};

// Peel a member's noise, and return where its last mode lies.
template <class S, class T>
const T* noise_mode(Slot<S> slot, const Members& m, int member, const Stage<T>& stage, int sifts,
                    const int* cancelled) {
    T* const kept = stage.kept ? stage.kept + member * stage.kept_pitch : nullptr;
    if (stage.draws) {
        m.draw_noise<S>(member, slot.residue);
    } else {
        slot.residue = kept;
    }
    for (int mode = 0; mode < m.modes; ++mode) {
        peel(slot, m.lengths[mode], sifts, m.lengths[mode + 1] < m.lengths[mode], cancelled);
    }
    if (stage.draws && kept) {
        copy_samples<S>(kept, slot.residue, 0, m.lengths[m.modes]);
    }
    return m.modes ? slot.mode : slot.residue;
}

// Batch.add_stage, for signals of n.
template <class S, class SlotAt>
void add_stage(SlotAt slot, const Members& m, const Stage<typename S::T>& stage, int n,
               double* sums, int pitch, int sifts, const int* cancelled) {
    const Span all = {0, n, n};
    for (int first = 0, size; first < m.count; first += size) {
        const Index row = m.row(first);
        size = m.alike(first, draws_at_once);
        for (int k = 0; k < size; ++k) {
            const int member = first + k;
            const auto* const noise = noise_mode(slot(k), m, member, stage, sifts, cancelled);
            if (stage.level) {
                const double spread = deviation_of(noise, n);
                m.gains[member] = stage.level / (spread > 0 ? spread : 1);
            }
            mix<S>(slot(k).residue, noise, m.signals + row * n, m.gains[member], all);
            peel(slot(k), n, sifts, false, cancelled);
            m.note_effort(member, *slot(k).progress);
        }
        add<S>(stage.adds_residue ? slot(0).residue : slot(0).mode, pitch, 0, size, 1, all,
               sums + row * n, nullptr);
    }
}
