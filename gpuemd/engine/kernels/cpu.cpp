// The CPU's entry points. This file is built once for each instruction set, into a library of its own.
#include "entries.h"
#include "vector.h"

#if defined(__x86_64__)
#include <cpuid.h>
#endif

#if defined(_WIN32)
#define EXPORT extern "C" __declspec(dllexport)
extern "C" int on_load(void*, unsigned, void*) { return 1; }  // there is no runtime to start
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif
#define ENTRY EXPORT void
#define EACH_TASK(number) for (int number = begin; number < end; ++number)

// List the extrema as they are found, and count them. Blind is as for `list_one_by_one`, or 0.
template <class S, int Blind>
int find_knots(const typename S::T* h, int n, typename S::T tie, Knots<typename S::T> k) {
    Index at = 2;
    scan_turns<S>(h, {0, n, n}, tie, [&](int t, unsigned turned) KERNEL_LAMBDA {
        if (Blind) list_one_by_one<Blind>(h, t, turned, k.time + at, k.value + at);
        else list_by_strips<S>(h, t, turned, k.time + at, k.value + at);
        *k.turns++ = turned, at += count_bits(turned);
    });
    return int(at) - 2;
}

// Every stage of every sift of one mode, for a thread that has a signal to itself. The signal stays
// in the cache, and its extrema are listed as they are found.
template <class S>
void peel(Slot<S> slot, int n, int sifts, bool coarsen, const volatile int* cancelled) {
    typedef typename S::T T;
    const Span all = {0, n, n};
    Progress& progress = slot.progress;
    int last = progress.knots > 0 ? progress.knots / 2 + 1 : n;
    slot.start(all, 0);
    for (int sift = 0; sift < sifts && progress.active && !*cancelled; ++sift) {
        // The last sift's count of extrema says which way of listing them is quickest.
        const int length = n / last;
        const auto find = length > 20 ? find_knots<S, 2> : length > 9 ? find_knots<S, 4> : length > 4 && S::width < 8 ? find_knots<S, 8> : find_knots<S, 0>;
        slot.before[0] = 0, slot.before[1] = find(slot.mode, n, T(slot.how.tie), slot.knots);
        last = progress.knots = slot.before[1] + end_knots;
        if (slot.how.rule == stop_s_number)
            slot.tallies[0] = {0, double(count_crossings<S>(slot.mode, all, T(slot.how.second)))};
        slot.close(all, 0), slot.subtract(all, 0), slot.judge(all, 0);
    }
    if (coarsen) slot.halve(all, 0), slot.detail(all, 0), slot.shrink(all, 0);
    else slot.finish(all, 0);
}

// The slots take turns with the first one's knots.
#define PEEL(suffix, S)                                                                           \
    ENTRY peel_##suffix(SIFT_ARGUMENTS(S::T), const int* cancelled, int sifts, int coarsen,       \
                        int pitch, int n, int slots) {                                            \
        for (Index row = 0; row < slots; ++row) peel(SLOT(S, row, 0, 1), n, sifts, coarsen, cancelled); \
    }

ENTRIES(float32, Vector<float>)
ENTRIES(float64, Vector<double>)
PEEL(float32, Vector<float>)
PEEL(float64, Vector<double>)

// The widest vector, in bytes, that this processor and its operating system can run.
EXPORT int widest_vector() {
#if defined(__x86_64__)
    // Asked directly, because not every compiler's runtime has __builtin_cpu_supports.
    auto all = [](unsigned word, unsigned bits) { return (word & bits) == bits; };
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !all(c, bit_OSXSAVE | bit_AVX | bit_FMA | bit_MOVBE)) return 16;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));  // the registers that the system saves
    if (!all(saved, 0x6) || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !all(b, bit_AVX2 | bit_BMI | bit_BMI2)) return 16;
    return all(saved, 0xe6) && all(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL) ? 64 : 32;
#else
    return 16;
#endif
}
