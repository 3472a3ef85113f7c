// Several CPU threads on one long signal. They take the stages' tasks by ticket, so no thread waits
// for another to wake, and one that comes late is not missed.
#pragma once

#include "stages.h"

// Python makes it, all zero. Each count has a cache line of its own.
struct Tickets {
    long long taken;
    long long apart[15];
    long long done;
};

KERNEL_INLINE void pause_briefly() {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#endif
}

// The sifts of one mode, after `start`. A sift's tickets are a count for each tile, one place, a
// list for each tile, one close, a subtract for each tile, and one judge.
template <class S>
void sift_together(Slot<S> slot, int n, int sifts, Tickets* tickets,
                   const volatile int* cancelled) {
    const Index pair = slot.tiles + 1;  // a stage for each tile, and the one after it
    const Span all = {0, n, n};
    for (;;) {
        const Index ticket = __atomic_fetch_add(&tickets->taken, 1, __ATOMIC_RELAXED);
        if (ticket >= 3 * pair * sifts) {
            return;
        }
        const int tile = int(ticket % pair);
        const bool is_tile = tile < slot.tiles;
        const Index earlier = is_tile ? ticket - tile : ticket;
        for (;; pause_briefly()) {
            const bool is_due = __atomic_load_n(&tickets->done, __ATOMIC_ACQUIRE) >= earlier;
            if (*cancelled || !__atomic_load_n(&slot.progress->active, __ATOMIC_RELAXED)) {
                return;
            }
            if (is_due) {
                break;
            }
        }
        const Span span = is_tile ? slot.span_of(tile, tile + 1, n) : all;
        switch (ticket / pair % 3) {
        case 0:
            is_tile ? slot.count(span, tile) : slot.place(all, 0);
            break;
        case 1:
            is_tile ? slot.list(span, tile) : slot.close(all, 0);
            break;
        default:
            is_tile ? slot.subtract(span, tile) : slot.judge(all, 0);
        }
        __atomic_fetch_add(&tickets->done, 1, __ATOMIC_RELEASE);
    }
}
