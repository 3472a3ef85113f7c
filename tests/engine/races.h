// Finds two threads of a block that touch one word, one of them writing, with no barrier between.
// As on a GPU, a shuffle or a ballot is no barrier. The compiler reports each access, if it is given
// -fsanitize=thread. This file stands in for that sanitizer's own library.
#define UNWATCHED __attribute__((no_sanitize("thread"), noinline))

extern "C" { long long races_found; }

namespace races {
constexpr int nobody = -1, several = -2, words = 1 << 20;
// The barriers that a thread has passed.
struct Moment { long long of_block, of_warp; };
// Who last wrote a word, or who has read it since the last barrier that orders them all.
struct Access { Moment when; int warp; unsigned lanes; };
struct Word { unsigned long address; Access write, read; };
static Word seen[words];
static Moment now[1024];
static int running = nobody;

UNWATCHED static void start_block() {
    static long long blocks;
    for (Moment& own : now) own = {blocks << 32, 0};
    ++blocks;
}
UNWATCHED static void passed(bool of_block) { ++(of_block ? now[running].of_block : now[running].of_warp); }

UNWATCHED static bool is_unordered(const Access& earlier) {
    if (!earlier.lanes || earlier.when.of_block != now[running].of_block) return false;
    if (earlier.warp != running / 32) return true;
    return earlier.when.of_warp == now[running].of_warp && earlier.lanes != 1u << running % 32;
}

UNWATCHED static void touch(void* at, unsigned long bytes, bool writes, void* code) {
    if (running == nobody) return;
    for (unsigned long address = (unsigned long)at / 4; 4 * address < (unsigned long)at + bytes; ++address) {
        Word& word = seen[address % words];
        if (word.address != address) word = {address, {}, {}};
        if ((is_unordered(word.write) || (writes && is_unordered(word.read))) && races_found++ < 5) {
            Dl_info place;
            dladdr(code, &place);
            fprintf(stderr, "A race: addr2line -ie %s %#lx\n", place.dli_fname, (char*)code - (char*)place.dli_fbase);
        }
        const Access own = {now[running], running / 32, 1u << running % 32};
        if (writes) word.write = own;
        else if (!is_unordered(word.read)) word.read = own;
        else if (word.read.warp == own.warp) word.read.lanes |= own.lanes;
        else word.read.warp = several;
    }
}
}  // namespace races

#define WATCH(name, writes, bytes, ...) \
    extern "C" UNWATCHED void __tsan_##name(void* at, ##__VA_ARGS__) { races::touch(at, bytes, writes, __builtin_return_address(0)); }
#define WATCH_SIZE(n) WATCH(read##n, false, n) WATCH(write##n, true, n)
WATCH_SIZE(1) WATCH_SIZE(2) WATCH_SIZE(4) WATCH_SIZE(8) WATCH_SIZE(16)
WATCH(read_range, false, bytes, unsigned long bytes) WATCH(write_range, true, bytes, unsigned long bytes)
extern "C" UNWATCHED void __tsan_init() {}
