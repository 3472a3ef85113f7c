// The machine's limit: nanoseconds for a vector multiply-add at full throughput, and for a cycle.
#include <chrono>
#include <cstdio>

typedef float V __attribute__((vector_size(4 * LANES)));

template <int Chains>
double time_a_step() {
    V x[Chains] = {}, half = V{} + 0.5f;
    double best = 1e9;
    for (int repeat = 0; repeat < 5; ++repeat) {
        const auto start = std::chrono::steady_clock::now();
        for (int i = 0; i < 10000000; ++i)
            for (V& v : x) {
                v = v * half + half;
                asm volatile("" : "+v"(v));
            }
        const std::chrono::duration<double, std::nano> took = std::chrono::steady_clock::now() - start;
        if (took.count() < best) best = took.count();
    }
    return best / 1e7 / Chains;
}

// One chain waits on each result, which takes four cycles on current x86 cores.
int main() { std::printf("%f %f\n", time_a_step<10>(), time_a_step<1>() / 4); }
