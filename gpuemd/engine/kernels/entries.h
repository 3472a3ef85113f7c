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
    int tile;
    Span span;

    KERNEL_INLINE Task(int number, int n, int size, bool whole = false) {
        const int tiles = (n - 1) / size + 1;
        row = whole ? number : number / tiles;
        tile = whole ? 0 : number % tiles;
        span = {tile * size, whole ? n : tile * size + smaller(size, n - tile * size), n};
    }
};

// `rows` holds `slots` residues, and then as many modes, knots' times and knots' values. A slot's
// `marks` are its progress, its extrema's bits and its tiles' counts.
#define SIFT_ARGUMENTS(T)                                                                          \
    T *rows, int *marks, double *tallies, int slots, int stride, int rule, int envelope, int ends, \
        double tie, double first, double second, double share

// The slot of `row`, with the knots of `own`.
// clang-format off
#define SLOT(S, row, own, size)                                                                   \
    Slot<S> {                                                                                     \
        rows + row * pitch, rows + (slots + row) * pitch,                                         \
            {rows + (2 * slots + own) * pitch + room_before, rows + (3 * slots + own) * pitch + room_before, \
             reinterpret_cast<unsigned*>(marks + own * stride + sizeof(Progress) / 4), 0},        \
            reinterpret_cast<Progress*>(marks + row * stride), marks + own * stride + sizeof(Progress) / 4 + pitch / word, \
            reinterpret_cast<Tally*>(tallies) + own * ((n - 1) / size + 1), (n - 1) / size + 1, size, \
            {rule, envelope, ends, tie, first, second, share}                                     \
    }
// clang-format on

#define STAGE(name, suffix, S, whole)                                                              \
    ENTRY name##_##suffix(SIFT_ARGUMENTS(S::T), TASKS) {                                           \
        EACH_TASK (number) {                                                                       \
            const Task task(number, n, size, whole);                                               \
            SLOT(S, task.row, task.row, size).name(task.span, task.tile);                          \
        }                                                                                          \
    }

#define DRAW(suffix, S)                                                                            \
    ENTRY draw_##suffix(S::T* out, const unsigned* members, const unsigned* streams,               \
                        unsigned long long seed, TASKS) {                                          \
        EACH_TASK (number) {                                                                       \
            const Task task(number, n, size);                                                      \
            draw<S>(out + task.row * pitch, task.span, seed, members[task.row],                    \
                    streams[task.row]);                                                            \
        }                                                                                          \
    }

#define MIX(suffix, S)                                                                             \
    ENTRY mix_##suffix(S::T* out, const S::T* noise, const double* signals, const int* rows,       \
                       const double* gains, TASKS) {                                               \
        EACH_TASK (number) {                                                                       \
            const Task task(number, n, size);                                                      \
            mix<S>(out + task.row * pitch, noise + task.row * pitch,                               \
                   signals + Index(rows[task.row]) * n, gains[task.row], task.span);               \
        }                                                                                          \
    }

#define ADD(suffix, S)                                                                             \
    ENTRY add_##suffix(const S::T* values, const int* bounds, double* sums, double* squares,       \
                       Index apart, int copies, TASKS) {                                           \
        EACH_TASK (number) {                                                                       \
            const Task task(number, n, size);                                                      \
            add<S>(values, pitch, bounds[task.row], bounds[task.row + 1], copies, task.span,       \
                   sums + task.row * apart, squares ? squares + task.row * apart : nullptr);       \
        }                                                                                          \
    }

#define ENTRIES(suffix, S)                                                                         \
    DRAW(suffix, S)                                                                                \
    MIX(suffix, S)                                                                                 \
    ADD(suffix, S)                                                                                 \
    STAGE(start, suffix, S, false)                                                                 \
    STAGE(count, suffix, S, false)                                                                 \
    STAGE(place, suffix, S, true)                                                                  \
    STAGE(list, suffix, S, false)                                                                  \
    STAGE(close, suffix, S, true)                                                                  \
    STAGE(subtract, suffix, S, false)                                                              \
    STAGE(judge, suffix, S, true)                                                                  \
    STAGE(finish, suffix, S, false)                                                                \
    STAGE(halve, suffix, S, false)                                                                 \
    STAGE(detail, suffix, S, false)                                                                \
    STAGE(shrink, suffix, S, false)
