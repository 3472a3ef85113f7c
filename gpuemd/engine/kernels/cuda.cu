// The GPU's entry points. Python pastes the headers in and hands the text to NVRTC.
#include "block.h"
#include "entries.h"
#include "warp.h"

// In these a block is one warp, and does one task.
#define ENTRY extern "C" __global__ void __launch_bounds__(32)
#define EACH_TASK(number) if (const int number = begin + int(blockIdx.x); number < end)

ENTRIES(float32, Warp<float>)
ENTRIES(float64, Warp<double>)

#ifndef BLOCK_MEMORY
extern __shared__ __align__(64) char block_memory[];
#define BLOCK_MEMORY block_memory
#endif

// In this a block is up to `threads`, has `bytes` of shared memory, and does one mode of one slot.
#define PEEL(suffix, S, threads)                                                                   \
    extern "C" __global__ void __launch_bounds__(threads, 1) peel_##suffix(                        \
        SIFT_ARGUMENTS(S::T), int pitch, int n, int size, int sifts, int coarsen, int bytes) {     \
        peel_on_chip(SLOT(S, Index(blockIdx.x), Index(blockIdx.x), size),                          \
                     {BLOCK_MEMORY, BLOCK_MEMORY + bytes}, n, sifts, coarsen);                     \
    }

PEEL(float32, Warp<float>, 512)
PEEL(float64, Warp<double>, 256)
