#include "writeback/note.h"

#include "base/clock.h"
#include "base/text.h"

#include <inttypes.h>
#include <limits.h>
#include <xxhash.h>

#define MAGIC "larder-dirty"
#define VERSION 1
#define CHECK_LENGTH (sizeof "check " - 1 + 16 + 1)

static void add_time(struct bytes *out, struct timespec time)
{
    bytes_printf(out, " %" PRId64 " %ld", (int64_t)time.tv_sec, time.tv_nsec);
}

static void add_stamp(struct bytes *out, const char *key, const struct stamp *stamp)
{
    bytes_printf(out, "\n%s %d %" PRIu64, key, stamp->exists, stamp->size);
    add_time(out, stamp->mtime);
    add_time(out, stamp->ctime);
}

void note_encode(const struct note *note, struct bytes *out)
{
    const struct edition *edition = &note->edition;
    bytes_printf(out, MAGIC " %d\ndata %" PRIu64 " %" PRIu64 " %016" PRIx64 "\nmode %o %d\nmtime",
                 VERSION, note->data, edition->size, edition->hash, edition->mode & ALLPERMS,
                 edition->own_mode);
    add_time(out, edition->mtime);
    add_stamp(out, "base", &note->base);
    add_stamp(out, "sent", &note->sent);
    bytes_printf(out, "\norigin %016" PRIx64 " %d\npath %s\n", note->tag, note->mount_root,
                 note->path);
    if (!out->failed)
        bytes_printf(out, "check %016" PRIx64 "\n", (uint64_t)XXH3_64bits(out->data, out->length));
}

/* After a mistake it takes nothing more, so one check at the end is enough. */
struct reader {
    char *at;
    bool failed;
};

static void take_text(struct reader *reader, const char *text)
{
    if (!reader->failed && text_starts_with(reader->at, text))
        reader->at += strlen(text);
    else
        reader->failed = true;
}

static uint64_t take_number(struct reader *reader, int base, uint64_t limit)
{
    take_text(reader, " ");
    if (reader->failed)
        return 0;
    char *start = reader->at;
    errno = 0;
    uint64_t value = strtoull(start, &reader->at, base);
    reader->failed = errno != 0 || reader->at == start || value > limit;
    return value;
}

static struct timespec take_time(struct reader *reader)
{
    struct timespec time;
    time.tv_sec = (time_t)take_number(reader, 10, UINT64_MAX); /* a minus sign wraps round */
    time.tv_nsec = (long)take_number(reader, 10, SECOND - 1);
    return time;
}

static void take_stamp(struct reader *reader, const char *key, struct stamp *out)
{
    take_text(reader, key);
    out->exists = take_number(reader, 10, 1);
    out->size = take_number(reader, 10, INT64_MAX);
    out->mtime = take_time(reader);
    out->ctime = take_time(reader);
}

static bool path_is_valid(char *path)
{
    if (strlen(path) >= PATH_MAX)
        return false;
    for (char *slash; (slash = strchr(path, '/')); path = slash + 1) {
        *slash = '\0';
        bool valid = name_is_valid(path);
        *slash = '/';
        if (!valid)
            return false;
    }
    return name_is_valid(path);
}

static bool check_holds(char *text, size_t body_length)
{
    struct reader reader = {.at = text + body_length};
    take_text(&reader, "check");
    uint64_t check = take_number(&reader, 16, UINT64_MAX);
    take_text(&reader, "\n");
    return !reader.failed && check == XXH3_64bits(text, body_length);
}

int note_decode(char *text, size_t length, struct note *out)
{
    struct reader reader = {.at = text};
    take_text(&reader, MAGIC);
    uint64_t version = take_number(&reader, 10, UINT32_MAX);
    if (!reader.failed && version > VERSION)
        return -EPROTONOSUPPORT;
    if (version != VERSION || length <= CHECK_LENGTH || strlen(text) != length ||
        !check_holds(text, length - CHECK_LENGTH))
        return -EBADMSG;
    text[length - CHECK_LENGTH - 1] = '\0';

    take_text(&reader, "\ndata");
    out->data = take_number(&reader, 10, INT64_MAX);
    out->edition.size = take_number(&reader, 10, INT64_MAX);
    out->edition.hash = take_number(&reader, 16, UINT64_MAX);
    take_text(&reader, "\nmode");
    out->edition.mode = (mode_t)take_number(&reader, 8, ALLPERMS);
    out->edition.own_mode = take_number(&reader, 10, 1);
    take_text(&reader, "\nmtime");
    out->edition.mtime = take_time(&reader);
    take_stamp(&reader, "\nbase", &out->base);
    take_stamp(&reader, "\nsent", &out->sent);
    take_text(&reader, "\norigin");
    out->tag = take_number(&reader, 16, UINT64_MAX);
    out->mount_root = take_number(&reader, 10, 1);
    take_text(&reader, "\npath ");
    out->path = reader.at;
    return !reader.failed && path_is_valid(reader.at) ? 0 : -EBADMSG;
}
