// Just enough of CUDA to build cuda.cu with a host compiler. Nothing in the kernels uses shared
// memory or waits for another thread, so running the threads one after another is faithful.
#include <math.h>

#include <tuple>
#include <type_traits>

#define __CUDACC__
#define __device__
#define __global__
#define __forceinline__ inline

struct Dim { unsigned x; };
static Dim blockIdx, blockDim, threadIdx;

inline int __float_as_int(float x) { return __builtin_bit_cast(int, x); }
inline float __int_as_float(int x) { return __builtin_bit_cast(float, x); }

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
    blockDim.x = threads;
    // Backward, because a GPU promises no order.
    for (blockIdx.x = blocks; blockIdx.x--;)
        for (threadIdx.x = threads; threadIdx.x--;) {
            int i = 0;
            std::tuple<Parameters...> values{*static_cast<Parameters*>(arguments[i++])...};
            std::apply(kernel, values);
        }
    return 0;
}
