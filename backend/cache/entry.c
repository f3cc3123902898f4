#include "cache/entry.h"

#include "base/io.h"
#include "cache/guard.h"

#include <sys/mman.h>
#include <sys/stat.h>

/* Half of the usual vm.max_map_count. Past it, entry files are read into memory. */
#define MAPPINGS_MAX 32768
/* A chunk this short is copied, so that it does not tie up a whole buffer. */
#define SHORT_CHUNK (64 * KIB)

static atomic_uint mappings;

static struct entry *entry_create(const char *key, size_t key_length, struct entry_id id)
{
    struct entry *entry = calloc(1, sizeof *entry + key_length + 1);
    if (entry) {
        memcpy(entry->key, key, key_length);
        entry->name = (struct entry_name){entry->key, id};
        atomic_init(&entry->refs, 1);
    }
    return entry;
}

struct entry *entry_from_parts(const struct entry_name *name, const struct iovec *parts,
                               size_t count)
{
    AUTO_FREE char *joined = malloc(parts_length(parts, count) + 1);
    struct entry *entry = joined ? entry_create(name->key, strlen(name->key), name->id) : NULL;
    if (!entry)
        return NULL;
    for (size_t i = 0; i < count; i++) {
        if (parts[i].iov_len)
            memcpy(joined + entry->length, parts[i].iov_base, parts[i].iov_len);
        entry->length += parts[i].iov_len;
    }
    entry->data = entry->base = TAKE(joined);
    return entry;
}

struct entry *entry_from_chunk(const struct entry_name *name, struct chunk_data *data)
{
    bool copied = data->length <= SHORT_CHUNK;
    struct entry *entry =
        copied ? entry_from_parts(name, &(struct iovec){data->buffer, data->length}, 1)
               : entry_create(name->key, strlen(name->key), name->id);
    if (entry && !copied) {
        entry->backing = BACKING_CHUNK_BUFFER;
        entry->data = entry->base = TAKE(data->buffer);
        entry->length = data->length;
    }
    if (entry) {
        entry->flaws = TAKE(data->flaws);
        entry->flaw_count = data->flaw_count;
    }
    chunk_data_clear(data);
    return entry;
}

/* Makes an entry that points into `file`, and leaves it to the caller to hand that over. */
static int describe(const char *file, size_t size, struct entry_id id, struct entry **out)
{
    struct layout layout;
    if (!layout_parse(file, size, &layout) || layout.index != id.index)
        return -EBADMSG;
    AUTO_ENTRY struct entry *entry = entry_create(file + LAYOUT_HEADER_SIZE, layout.key_length, id);
    if (!entry)
        return -ENOMEM;
    if (!id_equal(entry_name(entry->key, id.index).id, id))
        return -EBADMSG;
    entry->layout = layout;
    entry->data = file + layout.data_at;
    entry->length = layout.length;
    *out = TAKE(entry);
    return 0;
}

static int adopt_file(struct bytes *file, struct entry_id id, struct entry **out)
{
    AUTO_ENTRY struct entry *entry = NULL;
    int result = describe(file->data, file->length, id, &entry);
    if (result)
        return result;
    if (!layout_read(&entry->layout, file->data, NULL, entry->length, 0))
        return -EBADMSG;
    entry->base = file->data;
    *file = (struct bytes){0};
    *out = TAKE(entry);
    return 0;
}

struct entry *entry_from_file(const struct entry_name *name, struct bytes *file)
{
    struct entry *entry = NULL;
    if (adopt_file(file, name->id, &entry) == 0 && !name_equal(&entry->name, name))
        entry_unref(&entry);
    return entry;
}

static int read_file(int fd, size_t size, struct entry_id id, struct entry **out)
{
    AUTO_BYTES struct bytes file = {0};
    if (!bytes_extend(&file, size))
        return -ENOMEM;
    int result = io_read_at(fd, file.data, size, 0);
    return result ? result : adopt_file(&file, id, out);
}

int entry_map(int fd, struct entry_id id, struct entry **out)
{
    struct stat status;
    if (fstat(fd, &status) != 0)
        return errno ? -errno : -EIO;
    if (!S_ISREG(status.st_mode) || status.st_size < LAYOUT_HEADER_SIZE)
        return -EBADMSG;
    size_t size = (size_t)status.st_size;
    if (mappings >= MAPPINGS_MAX)
        return read_file(fd, size, id, out);
    char *file = mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0);
    if (file == MAP_FAILED)
        return errno == ENODEV ? read_file(fd, size, id, out) : -ENOMEM;
    guard_begin(file, size);
    int result = describe(file, size, id, out);
    guard_end();
    if (result) {
        munmap(file, size);
        return result;
    }
    mappings++;
    (*out)->backing = BACKING_MAPPING;
    (*out)->base = file;
    return 0;
}

struct entry *entry_in_memory(struct entry *entry)
{
    if (entry->backing != BACKING_MAPPING)
        return entry_ref(entry);
    AUTO_FREE char *data = malloc(entry->length + 1);
    if (!data || !entry_read(entry, data, entry->length, 0))
        return NULL;
    struct entry *copy = entry_create(entry->key, strlen(entry->key), entry->name.id);
    if (copy) {
        copy->data = copy->base = TAKE(data);
        copy->length = entry->length;
    }
    return copy;
}

struct entry *entry_ref(struct entry *entry)
{
    atomic_fetch_add_explicit(&entry->refs, 1, memory_order_relaxed);
    return entry;
}

void entry_unref(struct entry **entry)
{
    struct entry *held = TAKE(*entry);
    if (!held || --held->refs)
        return;
    if (held->backing == BACKING_MAPPING) {
        munmap(held->base, held->layout.file_size);
        mappings--;
    } else if (held->backing == BACKING_CHUNK_BUFFER) {
        chunk_buffer_put(held->base);
    } else {
        free(held->base);
    }
    free(held->flaws);
    free(held);
}

bool entry_read(const struct entry *entry, void *buffer, size_t length, uint64_t offset)
{
    if (entry->backing != BACKING_MAPPING) {
        if (buffer)
            memcpy(buffer, entry->data + offset, length);
        return true;
    }
    guard_begin(entry->base, entry->layout.file_size);
    bool sound = layout_read(&entry->layout, entry->base, buffer, length, offset);
    return guard_end() && sound;
}

static void give_back(void *holder)
{
    struct entry *entry = holder;
    entry_unref(&entry);
}

struct span entry_lend(struct entry *entry, size_t length, uint64_t offset)
{
    return (struct span){entry->data + offset, length, give_back, entry_ref(entry)};
}

const struct flaw *entry_flaw(const struct entry *entry, size_t length, uint64_t offset)
{
    for (size_t i = 0; i < entry->flaw_count; i++) {
        const struct flaw *flaw = &entry->flaws[i];
        if (offset < (uint64_t)flaw->offset + flaw->length && flaw->offset < offset + length)
            return flaw;
    }
    return NULL;
}

size_t entry_shrink(struct entry *entry)
{
    size_t held = entry->length;
    if (entry->backing == BACKING_CHUNK_BUFFER) {
        size_t page = (size_t)sysconf(_SC_PAGESIZE);
        held = divide_up(held, page) * page;
        if (held < CHUNK_SIZE)
            madvise(entry->base + held, CHUNK_SIZE - held, MADV_DONTNEED);
    }
    return held + sizeof *entry + strlen(entry->key) + entry->flaw_count * sizeof *entry->flaws;
}
