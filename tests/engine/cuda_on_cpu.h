// Just enough of CUDA to build cuda.cu with a host compiler, and to run whole blocks.
//
// Each thread is a fiber. It runs alone until it reaches a ballot, a shuffle or its warp's barrier,
// and each warp runs alone until it reaches the block's barrier. The warps' order is shuffled each
// time. So a missing barrier reads what another thread has not yet written, or has written over.
// Threads that meet at different places abort the run. Shared memory starts as NaN.
// Here a shuffle also makes earlier writes visible, which it need not on a GPU: races.h checks that.
#include <dlfcn.h>
#include <fenv.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <tuple>
#include <type_traits>

#include "races.h"

#define __CUDACC__
#define __device__
#define __global__
#define __forceinline__ inline
#define __shared__ static
#define __launch_bounds__(...)

struct Dim { unsigned x; };
static Dim blockIdx, blockDim, threadIdx;
static char* block_memory;
#define BLOCK_MEMORY block_memory

// For the tests: how often warps have met, and a line whose barrier is to be taken out.
extern "C" { long long warp_meetings; int line_without_barrier; }

inline int __float_as_int(float x) { return __builtin_bit_cast(int, x); }
inline float __int_as_float(int x) { return __builtin_bit_cast(float, x); }

namespace fibers {
constexpr int lanes = 32, most = 1024, stack_bytes = 1 << 17, host = most, finished = -1;
static void* resume[most + 1][5];
static int place[2][most], meetings[most], waits_at[most / lanes], current = host, step = 1;
static double posted[2][most];
static void (*job)();

// swapcontext makes a system call, which is a hundred times slower than this.
__attribute__((noinline, noipa, no_sanitize("address", "undefined", "thread"))) static void enter(int fiber) {
    threadIdx.x = current = fiber;
    races::running = fiber == host ? races::nobody : fiber;
    __builtin_longjmp(resume[fiber], 1);
}
__attribute__((noinline, noipa, no_sanitize("address", "undefined", "thread"))) static void pass_to(int fiber) {
    if (!__builtin_setjmp(resume[current])) enter(fiber);
    asm volatile("" ::: "memory");  // the other threads have run meanwhile
}

static void fail(const char* what, int line) {
    fprintf(stderr, "The threads of a %s went different ways at line %d.\n", what, line);
    abort();
}

// Wait for the whole warp, and return what each thread posted. With `leave`, other warps run too.
UNWATCHED static const double* meet(int line, double value, bool leave = false) {
    const int turn = meetings[current]++ & 1, first = current / lanes * lanes, next = (current + step) & (lanes - 1);
    place[turn][current] = line, posted[turn][current] = value;
    warp_meetings += current == first;
    if (leave) waits_at[current / lanes] = line;
    pass_to(leave && next == (step > 0 ? 0 : lanes - 1) ? host : first + next);
    if (line != finished && place[turn][first + (current + 1) % lanes] != line) fail("warp", line);
    return posted[turn] + first;
}

UNWATCHED static void live() {
    pass_to(host);
    for (;;) job(), meet(finished, 0, true);
}

UNWATCHED static void run_block(void (*kernel)(), int threads, bool backward) {
    static volatile int made = 0;
    while (made < threads) {
        static ucontext_t context;
        getcontext(&context);
        context.uc_stack = {malloc(stack_bytes), 0, stack_bytes};
        makecontext(&context, live, 0);
        current = made, made = made + 1;
        if (!__builtin_setjmp(resume[host])) setcontext(&context);
    }
    races::start_block();
    job = kernel, step = backward ? -1 : 1;
    static unsigned random = 1;
    int order[most / lanes];
    do {
        for (int k = 0; k < threads / lanes; ++k) {
            const int other = ((random = random * 1664525 + 1013904223) >> 16) % (k + 1);
            order[k] = k, order[k] = order[other], order[other] = k;
        }
        for (int k = 0; k < threads / lanes; ++k) pass_to(order[k] * lanes + (backward ? lanes - 1 : 0));
        for (int k = 1; k < threads / lanes; ++k)
            if (waits_at[k] != waits_at[0]) fail("block", waits_at[k]);
    } while (waits_at[0] != finished);
}

UNWATCHED static void barrier(int line, bool of_block) {
    meet(line, 0, of_block);
    races::passed(false);
    if (of_block) races::passed(true);
}
UNWATCHED inline unsigned ballot(int line, bool vote) {
    const double* votes = meet(line, vote);
    unsigned mask = 0;
    for (int lane = 0; lane < lanes; ++lane) mask |= unsigned(votes[lane]) << lane;
    return mask;
}
template <class T>
UNWATCHED T shuffle(int line, T x, int lane) { return T(meet(line, x)[lane & (lanes - 1)]); }
}  // namespace fibers

#define __syncwarp(mask) fibers::barrier(__LINE__, false)
#define __syncthreads() fibers::barrier(__LINE__, __LINE__ != line_without_barrier)
#define __ballot_sync(mask, vote) fibers::ballot(__LINE__, vote)
#define __shfl_sync(mask, x, lane) fibers::shuffle(__LINE__, x, lane)
#define __shfl_xor_sync(mask, x, apart) fibers::shuffle(__LINE__, x, fibers::current ^ (apart))
#define __popc __builtin_popcount

// The letter of each parameter's type; capitals are pointers, and 'Q' is also a null pointer.
template <class T> constexpr char kind = '?';
template <> constexpr char kind<int> = 'i';
template <> constexpr char kind<double> = 'd';
template <> constexpr char kind<long long> = 'q';
template <> constexpr char kind<unsigned long long> = 'Q';
template <> constexpr char kind<int*> = 'I';
template <> constexpr char kind<unsigned*> = 'U';
template <> constexpr char kind<float*> = 'F';
template <> constexpr char kind<double*> = 'D';
template <class T> constexpr char kind<const T*> = kind<T*>;

template <class T>
bool fits(char given) { return given == kind<T> || (given == 'Q' && std::is_pointer_v<T>); }

// As in cuLaunchKernel, each argument is a pointer to the bytes of a parameter.
template <class... Parameters>
int launch(void (*kernel)(Parameters...), unsigned blocks, unsigned threads, unsigned bytes, void** arguments,
           const char* kinds) {
    if (__builtin_strlen(kinds) != sizeof...(Parameters)) return 1;
    int checked = 0;
    if (!(fits<Parameters>(kinds[checked++]) && ...)) return 2;
    if (threads % fibers::lanes) return 3;
    static void (*function)(Parameters...);
    static std::tuple<Parameters...> values;
    int i = 0;
    function = kernel, values = std::tuple<Parameters...>{*static_cast<Parameters*>(arguments[i++])...};
    feclearexcept(FE_DIVBYZERO);
    // Backward, and the threads both ways, because a GPU promises no order.
    block_memory = static_cast<char*>(aligned_alloc(64, (bytes + 63) / 64 * 64));
    for (blockDim.x = threads, blockIdx.x = blocks; blockIdx.x--;) {
        if (bytes) memset(block_memory, 0xFF, bytes);
        fibers::run_block([] { std::apply(function, values); }, threads, blockIdx.x % 2);
    }
    free(block_memory);
    const bool raced = races_found > 0;
    races_found = 0;
    return raced ? 5 : fetestexcept(FE_DIVBYZERO) ? 4 : 0;
}
