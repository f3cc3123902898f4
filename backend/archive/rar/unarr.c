/* libunarr reads only a file or memory. It gets a stretch of address space as large as the archive,
 * of which just the part around its position has any pages. */
#include "archive/rar/unarr.h"

#include "archive/rar/repack.h"
#include "base/lazy.h"
#include "base/mute.h"

#include <pthread.h>
#include <sys/mman.h>
#include <unarr.h>

/* It decodes up to a window of 4 MiB ahead, and no byte takes more than a few to pack. */
#define AHEAD (12 * MIB)
#define PAGE_STEP (64 * KIB)
#define WEIGHT (4 * MIB + AHEAD)

#define UNARR_SYMBOLS(X)                                                                           \
    X(ar_, close)                                                                                  \
    X(ar_, close_archive)                                                                          \
    X(ar_, entry_uncompress)                                                                       \
    X(ar_, open_memory)                                                                            \
    X(ar_, open_rar_archive)                                                                       \
    X(ar_, parse_entry)                                                                            \
    X(ar_, tell)

LAZY_DECLARE(libunarr, UNARR_SYMBOLS);
LAZY_DEFINE(libunarr, SONAME_UNARR, UNARR_SYMBOLS)

struct unarr {
    struct engine engine;
    struct source *repacked;
    char *space;
    uint64_t start, end; /* of what it holds */
    ar_stream *stream;
    ar_archive *archive;
    size_t files;  /* begun so far */
    uint64_t left; /* of the latest */
};

/* Brings in what the current file may need next, and lets go of what is behind. */
static int slide(struct unarr *self, struct error *err)
{
    uint64_t position = self->stream ? (uint64_t)libunarr.tell(self->stream) : 0;
    uint64_t file_end = rar_repack_end(self->repacked, self->files - 1);
    uint64_t end = min_u64(min_u64(position + AHEAD, file_end) + KIB, self->repacked->size);
    uint64_t start = min_u64(position, self->end) / PAGE_STEP * PAGE_STEP;
    if (start > self->start) {
        madvise(self->space + self->start, start - self->start, MADV_DONTNEED);
        self->start = start;
    }
    if (end <= self->end)
        return 0;
    uint64_t from = self->end;
    self->end = end;
    return source_read(self->repacked, self->space + from, end - from, from, err);
}

static int unarr_next(struct engine *engine, const struct piece *piece, struct error *err)
{
    struct unarr *self = (struct unarr *)engine;
    self->files++;
    self->left = piece->size;
    int result = slide(self, err);
    if (result)
        return result;
    if (!self->stream) {
        self->stream = libunarr.open_memory(self->space, self->repacked->size);
        self->archive = self->stream ? libunarr.open_rar_archive(self->stream) : NULL;
        if (!self->archive)
            return fail_memory(err);
    }
    return libunarr.parse_entry(self->archive) ? 0 : fail_short(err);
}

static int unarr_read(struct engine *engine, void *buffer, size_t length, struct error *err)
{
    struct unarr *self = (struct unarr *)engine;
    uint8_t *bytes = buffer;
    self->left -= length;
    /* It fails the same way for a wrong CRC as for data that it cannot decode. After the first it
     * can go on, so the last byte is asked for alone, and then the verdict is left to our CRC. */
    size_t before_last = length - !self->left;
    int result = slide(self, err);
    if (!result && before_last && !libunarr.entry_uncompress(self->archive, bytes, before_last))
        result = fail_damaged(err, "its data cannot be decoded");
    if (result || self->left)
        return result;
    result = slide(self, err);
    bytes[before_last] = 0;
    if (!result)
        libunarr.entry_uncompress(self->archive, bytes + before_last, 1);
    return result;
}

static void unarr_close(struct engine *engine)
{
    struct unarr *self = (struct unarr *)engine;
    if (self->archive)
        libunarr.close_archive(self->archive);
    if (self->stream)
        libunarr.close(self->stream);
    munmap(self->space, self->repacked->size);
    source_unref(&self->repacked);
    free(self);
}

static void mute(void)
{
    mute_library(libunarr.tell);
}

int unarr_engine(struct source *repacked, struct engine **out, struct error *err)
{
    static pthread_once_t muted = PTHREAD_ONCE_INIT;
    int result = libunarr_load(err);
    if (result)
        return result;
    pthread_once(&muted, mute);
    AUTO_FREE struct unarr *self = calloc(1, sizeof *self);
    if (!self || repacked->size > SIZE_MAX / 2)
        return fail_memory(err);
    self->space = mmap(NULL, repacked->size, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (self->space == MAP_FAILED)
        return fail_memory(err);
    self->repacked = source_ref(repacked);
    self->engine = (struct engine){
        .next = unarr_next, .read = unarr_read, .close = unarr_close, .weight = WEIGHT};
    *out = &TAKE(self)->engine;
    return 0;
}
