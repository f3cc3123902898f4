#include "base/chunk.h"

#include "base/pages.h"

#include <pthread.h>
#include <sys/mman.h>

#define SPARE_MAX 12

static struct {
    pthread_mutex_t lock;
    char *buffers[SPARE_MAX]; /* under lock */
    size_t count;             /* under lock */
} spare = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* Mapped directly, so that the allocator's arenas never hold on to them. */
char *chunk_buffer_get(void)
{
    pthread_mutex_lock(&spare.lock);
    char *buffer = spare.count ? spare.buffers[--spare.count] : NULL;
    pthread_mutex_unlock(&spare.lock);
    if (buffer)
        return buffer;
    buffer = pages_map();
    for (size_t at = CHUNK_SIZE; buffer && at < HUGE_PAGE; at += CHUNK_SIZE)
        chunk_buffer_put(buffer + at);
    return buffer;
}

void chunk_buffer_put(char *buffer)
{
    if (!buffer)
        return;
    pthread_mutex_lock(&spare.lock);
    bool kept = spare.count < SPARE_MAX;
    if (kept)
        spare.buffers[spare.count++] = buffer;
    pthread_mutex_unlock(&spare.lock);
    if (!kept)
        munmap(buffer, CHUNK_SIZE);
}

int chunk_data_add_flaw(struct chunk_data *data, size_t offset, size_t length,
                        const struct error *cause, struct error *err)
{
    struct flaw *flaws = reallocarray(data->flaws, data->flaw_count + 1, sizeof *flaws);
    if (!flaws)
        return fail_memory(err);
    data->flaws = flaws;
    flaws[data->flaw_count++] = (struct flaw){(uint32_t)offset, (uint32_t)length, *cause};
    return 0;
}

void chunk_data_clear(struct chunk_data *data)
{
    chunk_buffer_put(TAKE(data->buffer));
    free(TAKE(data->flaws));
    data->flaw_count = 0;
}
