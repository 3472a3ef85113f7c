// The entry points that the CPU and the GPU share. Each runs the tasks [begin, end). The file that
// includes this one defines ENTRY, and EACH_TASK to loop over them or to pick a warp's own.
#pragma once

#include "members.h"
#include "noise.h"
#include "stages.h"

#define TASKS int pitch, int n, int size, int begin, int end

// A task's row, and its tile of `size` samples.
struct Task {
    Index row;
    int tile, tiles;
    Span span;

    KERNEL_INLINE Task(int number, int n, int size, bool whole = false) : tiles((n - 1) / size + 1) {
        row = whole ? number : number / tiles, tile = whole ? 0 : number % tiles;
        span = {tile * size, whole ? n : tile * size + smaller(size, n - tile * size), n};
    }
};

#define SIFT_ARGUMENTS(T)                                                                         \
    T *residue, T *mode, T *times, T *values, unsigned *turns, int *before, double *tallies,      \
        int *progress, int rule, double tie, double first, double second, double share

#define SLOT(S, row, own, tiles)                                                                  \
    Slot<S> {                                                                                     \
        residue + row * pitch, mode + row * pitch,                                                \
            {times + own * pitch + knots_start, values + own * pitch + knots_start,               \
             turns + own * (pitch / word), 0},                                                \
            before + own * (tiles + 1), reinterpret_cast<Tally*>(tallies) + own * tiles,          \
            reinterpret_cast<Progress*>(progress)[row], tiles, {rule, tie, first, second, share}  \
    }

#define STAGE(name, suffix, S, whole)                                                             \
    ENTRY name##_##suffix(SIFT_ARGUMENTS(S::T), TASKS) {                                          \
        EACH_TASK(number) {                                                                       \
            const Task task(number, n, size, whole);                                              \
            SLOT(S, task.row, task.row, task.tiles).name(task.span, task.tile);                   \
        }                                                                                         \
    }

#define ENTRIES(suffix, S)                                                                        \
    ENTRY draw_##suffix(S::T* out, const unsigned* members, const unsigned* streams,              \
                        unsigned long long seed, TASKS) {                                         \
        EACH_TASK(number) {                                                                       \
            const Task task(number, n, size);                                                     \
            draw<S>(out + task.row * pitch, task.span, seed, members[task.row], streams[task.row]); \
        }                                                                                         \
    }                                                                                             \
    ENTRY mix_##suffix(S::T* out, const S::T* noise, const double* signals, const int* rows,      \
                       const double* gains, TASKS) {                                              \
        EACH_TASK(number) {                                                                       \
            const Task task(number, n, size);                                                     \
            mix<S>(out + task.row * pitch, noise + task.row * pitch,                              \
                   signals + Index(rows[task.row]) * n, gains[task.row], task.span);              \
        }                                                                                         \
    }                                                                                             \
    ENTRY add_##suffix(const S::T* values, const int* bounds, double* sums, double* squares,      \
                       int copies, TASKS) {                                                       \
        EACH_TASK(number) {                                                                       \
            const Task task(number, n, size);                                                     \
            const int from = bounds[task.row], to = bounds[task.row + 1];                         \
            double *sum = sums + task.row * n, *square = squares ? squares + task.row * n : sum;  \
            if (copies == 1 && squares) add<S, 1, true>(values, pitch, from, to, task.span, sum, square); \
            else if (copies == 1) add<S, 1, false>(values, pitch, from, to, task.span, sum, nullptr); \
            else if (squares) add<S, 2, true>(values, pitch, from, to, task.span, sum, square);   \
            else add<S, 2, false>(values, pitch, from, to, task.span, sum, nullptr);              \
        }                                                                                         \
    }                                                                                             \
    STAGE(start, suffix, S, false)                                                                \
    STAGE(count, suffix, S, false)                                                                \
    STAGE(place, suffix, S, true)                                                                 \
    STAGE(list, suffix, S, false)                                                                 \
    STAGE(close, suffix, S, true)                                                                 \
    STAGE(subtract, suffix, S, false)                                                             \
    STAGE(judge, suffix, S, true)                                                                 \
    STAGE(finish, suffix, S, false)                                                               \
    STAGE(halve, suffix, S, false)                                                                \
    STAGE(detail, suffix, S, false)                                                               \
    STAGE(shrink, suffix, S, false)
