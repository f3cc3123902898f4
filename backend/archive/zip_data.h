/* From a zip's entry to its bytes. Any thread. */
#pragma once

#include "archive/format.h"
#include "archive/zip_table.h"

/* An open zip, less what its reader caches. Sources that outlive the reader hold references. */
struct zip_data {
    atomic_uint refs;
    struct context *context;
    const struct codecs *codecs;
    struct source *file; /* all the volumes */
    char *key, *name;
    struct catalog *catalog; /* NULL during the scan */
    struct zip_summary summary;
    atomic_size_t proven; /* the password that last opened a member, plus one */
};

/* `catalog` may be NULL. */
int zip_data_open(const struct input *input, struct catalog *catalog, struct zip_data **out,
                  struct error *err);
struct zip_data *zip_data_ref(struct zip_data *data);
void zip_data_unref(struct zip_data **data); /* clears the caller's pointer; accepts NULL */

int zip_read_entries(struct zip_data *data, uint32_t first, uint32_t count, struct zip_entry *out,
                     struct error *err);
int fail_zip_table(struct zip_data *data, struct error *err);

/* Whether a failure to decode comes from the member's bytes, and so will be the same next time:
 * damage, something unsupported, or a window past the limit. */
static inline bool zip_data_is_to_blame(const struct error *cause)
{
    return cause->kind == ERROR_DAMAGED || cause->kind == ERROR_FORMAT || cause->code == -EFBIG;
}

/* CODEC_NONE if it is stored. Names the method or the cipher that is not supported. Not for the
 * methods of zip_tool.h. */
int zip_codec(const struct zip_entry *entry, enum codec *out, struct error *err);

/* Checks the entry's local header, and gives its whole length. */
int zip_header_length(const struct zip_entry *entry, const void *header, size_t *length,
                      struct error *err);

/* The entry's bytes as they lie in the file. Its local header is not read before they are, so what
 * is cached of a member needs nothing of the file. */
int zip_packed_open(struct zip_data *data, const struct zip_entry *entry, struct source **out,
                    struct error *err);

/* Decodes the decrypted bytes of a small entry, and checks the result. */
int zip_decode(struct zip_data *data, const struct zip_entry *entry, const void *in, size_t length,
               void *out, struct error *err);

/* All of an entry of at most a chunk, checked, without the cache. */
int zip_extract(struct zip_data *data, const struct zip_entry *entry, void *out, struct error *err);

/* An entry as a source of its own, which is worth keeping between reads. */
int zip_entry_open(struct zip_data *data, const struct zip_entry *entry, struct source **out,
                   struct error *err);

/* Makes sure that some password opens one of the probes. */
int zip_unlock(struct zip_data *data, struct error *err);

/* The image, ZIP_IMAGE or ZIP_SECRET_IMAGE, as a direct source. Does no I/O. */
int zip_image_open(struct zip_data *data, enum zip_route route, struct source **out,
                   struct error *err);

int zip_scan(const struct input *input, struct builder *builder, struct error *err);
