// The GPU's entry points. Python pastes the headers in and hands the text to NVRTC.
#include "block.h"
#include "entries.h"
#include "warp.h"

// In these a block is one warp, and does one task.
#define ENTRY extern "C" __global__ void __launch_bounds__(32)
#define EACH_TASK(number) if (const int number = begin + int(blockIdx.x); number < end)

#ifndef BLOCK_MEMORY
extern __shared__ __align__(64) char block_memory[];
#define BLOCK_MEMORY block_memory
#endif

// In this a block is up to `threads`, has `bytes` of shared memory, and does one mode of one slot.
#define PEEL_SIZES int pitch, int n, int size, int sifts, int coarsen, int bytes, int begin
// clang-format off
#define PEEL(suffix, S, threads)                                                                   \
    extern "C" __global__ void __launch_bounds__(threads, 1) peel_##suffix(                        \
        SIFT_ARGUMENTS(S::T), PEEL_SIZES) {                                                        \
        const Index row = begin + Index(blockIdx.x);                                               \
        peel_on_chip(SLOT(S, row, row, size), {BLOCK_MEMORY, BLOCK_MEMORY + bytes}, n, sifts,      \
                     coarsen);                                                                     \
    }
// clang-format on

// All of them take many seconds to compile. So Python asks for one at a time, with ONLY as a line
// such as those below, or those in ENTRIES.
#ifdef ONLY
ONLY
#else
ENTRIES(float32, Warp<float>)
ENTRIES(float64, Warp<double>)
PEEL(float32, Warp<float>, 512)
PEEL(float64, Warp<double>, 256)
#endif
