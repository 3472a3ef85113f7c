// The GPU's entry points: one thread a member, and one warp a group. Python pastes the headers
// in and hands the text to NVRTC. cpu.cpp has the same entry points, with the same arguments.
#include "members.h"
#include "noise.h"
#include "peel.h"

constexpr int warp = 32;

KERNEL_INLINE Index thread_number() { return Index(blockIdx.x) * blockDim.x + threadIdx.x; }

KERNEL_INLINE Index first_sample(Index slot, Index pitch) {
    return slot / warp * pitch * warp + slot % warp;
}

#define PEEL_ENTRY(name, L, Rule)                                                                 \
    extern "C" __global__ void name(L::T* residue, L::T* mode, L::T* rows, int* times,            \
                                    int* found, const int* cancelled, int slots, int pitch,       \
                                    int n, int sifts, int coarsen, double tie, double first,      \
                                    double second, double share) {                                \
        const Index slot = thread_number(), at = first_sample(slot, pitch);                       \
        if (slot >= slots) return;                                                                \
        const Stack<L> stack = {rows + first_sample(slot, Index(4) * pitch), times};              \
        const Sifting how = {sifts, tie, first, second, share};                                   \
        found[slot] = peel<L, Rule>(residue + at, mode + at, n, stack, how, coarsen, cancelled);  \
    }

#define ENTRIES(suffix, L)                                                                        \
    extern "C" __global__ void draw_##suffix(L::T* out, const unsigned* members, int slots,       \
                                             int pitch, int n, unsigned long long seed) {         \
        const Index slot = thread_number();                                                       \
        if (slot < slots) draw<L>(out + first_sample(slot, pitch), n, seed, members + slot);      \
    }                                                                                             \
    extern "C" __global__ void mix_##suffix(L::T* out, const L::T* noise, const double* signals,  \
                                            const int* rows, const double* gains, int slots,      \
                                            int pitch, int n) {                                   \
        const Index slot = thread_number(), at = first_sample(slot, pitch);                       \
        if (slot < slots) mix<L>(out + at, noise + at, n, signals, rows + slot, gains + slot);    \
    }                                                                                             \
    /* One thread a sample of a signal, so the sums need no atomics and repeat exactly. */        \
    extern "C" __global__ void add_##suffix(const L::T* values, const int* bounds, double* sums,  \
                                            double* squares, int signals, int pitch, int n,       \
                                            int copies) {                                         \
        const Index row = thread_number() / n;                                                    \
        const int t = int(thread_number() % n);                                                   \
        if (row >= signals) return;                                                               \
        const int begin = bounds[row], end = bounds[row + 1];                                     \
        sums += row * n;                                                                          \
        if (squares) squares += row * n;                                                          \
        if (copies == 1) add<L::T, warp, 1>(values, pitch, begin, end, t, t + 1, sums, squares);  \
        else add<L::T, warp, 2>(values, pitch, begin, end, t, t + 1, sums, squares);              \
    }                                                                                             \
    PEEL_ENTRY(peel_fixed_##suffix, L, stop_fixed)

typedef Scalar<float, warp, true> Single;
typedef Scalar<double, warp, true> Double;
ENTRIES(float32, Single)
ENTRIES(float64, Double)
PEEL_ENTRY(peel_s_number_float64, Double, stop_s_number)
PEEL_ENTRY(peel_sd_float64, Double, stop_sd)
PEEL_ENTRY(peel_rilling_float64, Double, stop_rilling)
