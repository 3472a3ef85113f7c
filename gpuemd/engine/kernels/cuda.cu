// The GPU's entry points: a block is one warp, and does one task. Python pastes the headers in and
// hands the text to NVRTC.
#include "entries.h"
#include "warp.h"

#define ENTRY extern "C" __global__ void __launch_bounds__(32)
#define EACH_TASK(number) if (const int number = begin + int(blockIdx.x); number < end)

ENTRIES(float32, Warp<float>)
ENTRIES(float64, Warp<double>)
