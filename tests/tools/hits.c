/* usage: hits ARCHIVE MEMBER PLAIN CACHE_DIR
 * Caches the start of a member through liblarder, and times random 4 KiB reads of it, which are
 * checked against the file PLAIN. One thread and two take turns at the same number of reads. Prints
 * a line for each turn: the seconds that one thread took, and that two took. */
#include "base/clock.h"
#include "base/util.h"

#include <fcntl.h>
#include <larder.h>
#include <limits.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>

#define BLOCK (4 * KIB)
#define BLOCKS (256 * MIB / BLOCK)
#define READS 400000
#define TURNS 7
#define THREADS_MAX 2

static struct larder_file *file;
static uint64_t middles[BLOCKS]; /* eight bytes of each block */

static void require(bool condition, const char *cause)
{
    if (!condition) {
        fprintf(stderr, "hits: %s\n", cause);
        _exit(1);
    }
}

static void check(long result)
{
    if (result < 0)
        require(false, larder_error());
}

static void read_block(uint64_t number)
{
    _Alignas(64) char block[BLOCK];
    ssize_t length = larder_file_read(file, block, BLOCK, number * BLOCK);
    check(length);
    require(length == BLOCK && load_le64(block + BLOCK / 2) == middles[number], "wrong bytes");
}

struct reader {
    pthread_t thread;
    unsigned core, seed, reads;
};

/* A turn is too short to wait for the scheduler to spread the threads. */
static void take_core(unsigned number)
{
    cpu_set_t allowed, own;
    require(sched_getaffinity(0, sizeof allowed, &allowed) == 0, "cannot tell the cores");
    CPU_ZERO(&own);
    for (unsigned core = 0; core < CPU_SETSIZE; core++)
        if (CPU_ISSET(core, &allowed) && number-- == 0)
            CPU_SET(core, &own);
    require(sched_setaffinity(0, sizeof own, &own) == 0, "this needs two cores");
}

static void *read_at_random(void *arg)
{
    const struct reader *reader = arg;
    take_core(reader->core);
    unsigned seed = reader->seed;
    for (unsigned i = 0; i < reader->reads; i++)
        read_block((uint64_t)rand_r(&seed) % BLOCKS);
    return NULL;
}

static double time_reads(unsigned threads)
{
    static unsigned seeds;
    struct reader readers[THREADS_MAX];
    int64_t start = clock_now();
    for (struct reader *reader = readers; reader < readers + threads; reader++) {
        *reader = (struct reader){
            .core = (unsigned)(reader - readers), .seed = ++seeds, .reads = READS / threads};
        require(pthread_create(&reader->thread, NULL, read_at_random, reader) == 0, "no thread");
    }
    for (struct reader *reader = readers; reader < readers + threads; reader++)
        pthread_join(reader->thread, NULL);
    return (double)(clock_now() - start) / SECOND;
}

static void learn(const char *path)
{
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    for (uint64_t i = 0; i < BLOCKS; i++) {
        char middle[sizeof *middles];
        ssize_t length = pread(fd, middle, sizeof middle, (off_t)(i * BLOCK + BLOCK / 2));
        require(length == sizeof middle, "cannot read the plain file");
        middles[i] = load_le64(middle);
    }
}

static struct larder *open_and_read(const char *archive, const char *member, const char *cache_dir)
{
    char option[PATH_MAX];
    snprintf(option, sizeof option, "cache_dir=%s", cache_dir);
    const char *options[] = {option, NULL};
    struct larder_config config = {.size = sizeof config, .options = options};
    struct larder *larder;
    check(larder_open(archive, &config, &larder));
    check(larder_file_open(larder, member, &file));
    for (uint64_t i = 0; i < BLOCKS; i++)
        read_block(i);
    return larder;
}

static void close_all(struct larder *larder)
{
    larder_file_close(file);
    check(larder_close(larder));
}

int main(int count, char **args)
{
    if (count != 5) {
        fputs("usage: hits ARCHIVE MEMBER PLAIN CACHE_DIR\n", stderr);
        return 2;
    }
    learn(args[3]);
    close_all(open_and_read(args[1], args[2], args[4]));
    sync(); /* or the kernel's writing would take one of the cores */
    struct larder *larder = open_and_read(args[1], args[2], args[4]);
    for (int turn = 0; turn < TURNS; turn++) {
        double one = time_reads(1);
        printf("%.6f %.6f\n", one, time_reads(THREADS_MAX));
    }
    uint64_t misses;
    check(larder_statistic(larder, "misses", &misses));
    require(!misses, "not every read was a hit");
    close_all(larder);
    return 0;
}
