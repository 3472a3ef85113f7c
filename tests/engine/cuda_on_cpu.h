// Just enough of CUDA to build cuda.cu with a host compiler, and to run whole warps.
//
// Each of a warp's threads is a fiber. It runs alone until it reaches a ballot, a shuffle or a
// barrier, so a missing barrier reads what another thread has not yet written. Threads that meet
// at different places abort the run.
#include <fenv.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <ucontext.h>

#include <tuple>
#include <type_traits>

#define __CUDACC__
#define __device__
#define __global__
#define __forceinline__ inline
#define __shared__ static
#define __launch_bounds__(threads)

struct Dim { unsigned x; };
static Dim blockIdx, threadIdx;

inline int __float_as_int(float x) { return __builtin_bit_cast(int, x); }
inline float __int_as_float(int x) { return __builtin_bit_cast(float, x); }

namespace fibers {
constexpr int count = 32, stack_bytes = 1 << 18, host = count, finished = -1;
static void* resume[count + 1][5];
static int place[2][count], meetings[count], current = host, step = 1;
static double posted[2][count];
static void (*job)();

// swapcontext makes a system call, which is a hundred times slower than this.
__attribute__((noinline, noipa, no_sanitize("address", "undefined"))) static void enter(int fiber) {
    threadIdx.x = current = fiber;
    __builtin_longjmp(resume[fiber], 1);
}
__attribute__((noinline, noipa, no_sanitize("address", "undefined"))) static void pass_to(int fiber) {
    if (!__builtin_setjmp(resume[current])) enter(fiber);
    asm volatile("" ::: "memory");  // the other threads have run meanwhile
}

// Wait for the whole warp, and return what each thread posted.
static const double* meet(int line, double value) {
    const int turn = meetings[current]++ & 1, next = (current + step) & (count - 1);
    place[turn][current] = line, posted[turn][current] = value;
    pass_to(line == finished && next == (step > 0 ? 0 : count - 1) ? host : next);
    if (line != finished && place[turn][(current + 1) % count] != line) {
        fprintf(stderr, "The warp's threads went different ways at line %d.\n", line);
        abort();
    }
    return posted[turn];
}

static void live() {
    pass_to(host);
    for (;;) job(), meet(finished, 0);
}

static void run_warp(void (*kernel)(), bool backward) {
    static volatile int made = 0;
    while (made < count) {
        static ucontext_t context;
        getcontext(&context);
        context.uc_stack = {malloc(stack_bytes), 0, stack_bytes};
        makecontext(&context, live, 0);
        current = made, made = made + 1;
        if (!__builtin_setjmp(resume[host])) setcontext(&context);
    }
    job = kernel, step = backward ? -1 : 1;
    pass_to(backward ? count - 1 : 0);
}

inline unsigned ballot(int line, bool vote) {
    const double* votes = meet(line, vote);
    unsigned mask = 0;
    for (int lane = 0; lane < count; ++lane) mask |= unsigned(votes[lane]) << lane;
    return mask;
}
template <class T>
T shuffle(int line, T x, int apart) { return T(meet(line, x)[current ^ apart]); }
}  // namespace fibers

#define __syncwarp(mask) fibers::meet(__LINE__, 0)
#define __ballot_sync(mask, vote) fibers::ballot(__LINE__, vote)
#define __shfl_xor_sync(mask, x, apart) fibers::shuffle(__LINE__, x, apart)
#define __popc __builtin_popcount

// The letter of each parameter's type; capitals are pointers, and 'Q' is also a null pointer.
template <class T> constexpr char kind = '?';
template <> constexpr char kind<int> = 'i';
template <> constexpr char kind<double> = 'd';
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
int launch(void (*kernel)(Parameters...), unsigned blocks, unsigned threads, void** arguments,
           const char* kinds) {
    if (__builtin_strlen(kinds) != sizeof...(Parameters)) return 1;
    int checked = 0;
    if (!(fits<Parameters>(kinds[checked++]) && ...)) return 2;
    if (threads != fibers::count) return 3;
    static void (*function)(Parameters...);
    static std::tuple<Parameters...> values;
    int i = 0;
    function = kernel, values = std::tuple<Parameters...>{*static_cast<Parameters*>(arguments[i++])...};
    feclearexcept(FE_DIVBYZERO);
    // Backward, and the threads both ways, because a GPU promises no order.
    for (blockIdx.x = blocks; blockIdx.x--;)
        fibers::run_warp([] { std::apply(function, values); }, blockIdx.x % 2);
    return fetestexcept(FE_DIVBYZERO) ? 4 : 0;
}
