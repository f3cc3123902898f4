/* One entry's bytes, and the search for its password. Members of one zip may have different
 * passwords, and a header lets some wrong ones pass, so a password counts only once it has given
 * data that holds up. */
#include "archive/zip_data.h"

#include "archive/checked.h"
#include "archive/zip_cipher.h"
#include "archive/zip_tool.h"
#include "base/cancel.h"

#include <iconv.h>

/* Windows turns a password into bytes by a code page, which the zip does not name. A *guess* is a
 * password's index times SPELLINGS, plus 0 for its own bytes or 1 for each place in this list. */
static const char *const code_pages[] = {"CP850", "CP1252", "CP866", "CP1251", "CP852",
                                         "CP932", "CP936",  "CP949", "CP950"};
#define SPELLINGS (COUNT_OF(code_pages) + 1)
#define RESPELT_MAX 256

struct attempt {
    struct zip_data *data;
    const struct zip_entry *entry;
    void *buffer; /* for all of a small entry; with NULL, `source` is opened */
    struct source *source;
    struct error
        doubt; /* why a password that passed the header failed; its code is 0 if none did */
};

static int extract_from(struct attempt *attempt, struct source *plain, struct error *err)
{
    AUTO_FREE char *bytes = malloc(plain->size + 1);
    int result = bytes ? source_read(plain, bytes, plain->size, 0, err) : fail_memory(err);
    return result ? result
                  : zip_decode(attempt->data, attempt->entry, bytes, plain->size, attempt->buffer,
                               err);
}

static int open_checked(struct attempt *attempt, struct source *bytes, struct error *err)
{
    const struct zip_entry *entry = attempt->entry;
    if (bytes->size != entry->size)
        return fail_damaged(err, "damaged: it is stored, but its two sizes differ");
    if (entry->has_crc)
        return checked_open(attempt->data->context, bytes, entry->crc, &attempt->source, err);
    attempt->source = source_ref(bytes);
    return 0;
}

static int open_from(struct attempt *attempt, struct source *plain, struct error *err)
{
    const struct zip_entry *entry = attempt->entry;
    struct zip_data *data = attempt->data;
    if (zip_tool_method(entry)) {
        AUTO_SOURCE struct source *decoded = NULL;
        int result = zip_tool_open(data->context, entry, plain, &decoded, err);
        return result ? result : open_checked(attempt, decoded, err);
    }
    struct stream_spec spec = {
        .packed = plain, .size = entry->size, .has_crc = entry->has_crc, .crc = entry->crc};
    int result = zip_codec(entry, &spec.codec, err);
    if (result)
        return result;
    if (spec.codec != CODEC_NONE)
        return data->codecs->stream(data->context, &spec, &attempt->source, err);
    return open_checked(attempt, plain, err);
}

/* Noise never decodes to a whole chunk, but only the checksum exposes it in a stored member, or
 * under a method that takes any bytes. For AES, the header's odds are good enough to start on. */
static int confirm(struct attempt *attempt, struct error *err)
{
    const struct zip_entry *entry = attempt->entry;
    bool blind = entry->method == ZIP_STORED || zip_tool_method(entry);
    if (blind && entry->cipher != ZIP_CRYPTO)
        return 0;
    char byte;
    int result = source_read(attempt->source, &byte, 1, blind ? entry->size - 1 : 0, err);
    if (result)
        source_unref(&attempt->source);
    return result;
}

static bool is_ascii(const char *text)
{
    while (*text && (unsigned char)*text < 0x80)
        text++;
    return !*text;
}

static bool respell(const char *password, const char *code_page, char out[RESPELT_MAX])
{
    if (is_ascii(password))
        return false;
    iconv_t converter = iconv_open(code_page, "UTF-8");
    if ((intptr_t)converter == -1)
        return false;
    char *in = (char *)password;
    size_t left = strlen(password), room = RESPELT_MAX - 1;
    bool exact = iconv(converter, &in, &left, &out, &room) == 0;
    *out = '\0';
    iconv_close(converter);
    return exact;
}

/* 0, ZIP_WRONG_PASSWORD, or an error that another password would not mend. */
static int try_guess(struct attempt *attempt, const char *password, size_t guess, struct error *err)
{
    char respelt[RESPELT_MAX];
    size_t spelling = guess % SPELLINGS;
    if (spelling && !respell(password, code_pages[spelling - 1], respelt))
        return ZIP_WRONG_PASSWORD;
    if (cancelled())
        return fail_cancelled(err);
    AUTO_SOURCE struct source *packed = NULL;
    AUTO_SOURCE struct source *plain = NULL;
    int result = zip_packed_open(attempt->data, attempt->entry, &packed, err);
    if (!result)
        result = zip_cipher_open(packed, attempt->entry, spelling ? respelt : password, guess,
                                 &plain, err);
    explicit_bzero(respelt, sizeof respelt);
    if (result)
        return result;
    struct error cause;
    result = (attempt->buffer ? extract_from : open_from)(attempt, plain, &cause);
    if (!result && !attempt->buffer)
        result = confirm(attempt, &cause);
    if (!result) {
        attempt->data->proven = guess + 1;
        return 0;
    }
    if (!zip_data_is_to_blame(&cause))
        return error_copy(err, &cause);
    bool lacks_tool = cause.kind == ERROR_FORMAT && zip_tool_method(attempt->entry);
    if (attempt->entry->cipher != ZIP_CRYPTO || attempt->data->proven == guess + 1 || lacks_tool)
        attempt->doubt = cause;
    return ZIP_WRONG_PASSWORD;
}

/* Tries every spelling but the guess `skipped`. */
static int try_password(struct attempt *attempt, const char *password, size_t index, size_t skipped,
                        struct error *err)
{
    int result = ZIP_WRONG_PASSWORD;
    for (size_t i = 0; result == ZIP_WRONG_PASSWORD && i < SPELLINGS; i++)
        if (index * SPELLINGS + i != skipped)
            result = try_guess(attempt, password, index * SPELLINGS + i, err);
    return result;
}

static int find_password(struct attempt *attempt, struct error *err)
{
    struct zip_data *data = attempt->data;
    size_t likely = data->proven - 1, index = 0;
    int result = ZIP_WRONG_PASSWORD;
    if (likely != SIZE_MAX)
        result = try_guess(attempt, context_password(data->context, likely / SPELLINGS, data->name),
                           likely, err);
    for (; result == ZIP_WRONG_PASSWORD; index++) {
        const char *password = context_password(data->context, index, data->name);
        if (!password)
            return attempt->doubt.code ? error_copy(err, &attempt->doubt)
                                       : fail_password(err, index);
        result = try_password(attempt, password, index, likely, err);
    }
    return result;
}

static int make(struct attempt *attempt, struct error *err)
{
    if (attempt->entry->cipher != ZIP_PLAIN)
        return find_password(attempt, err);
    AUTO_SOURCE struct source *packed = NULL;
    int result = zip_packed_open(attempt->data, attempt->entry, &packed, err);
    return result ? result : (attempt->buffer ? extract_from : open_from)(attempt, packed, err);
}

int zip_extract(struct zip_data *data, const struct zip_entry *entry, void *out, struct error *err)
{
    return make(&(struct attempt){.data = data, .entry = entry, .buffer = out}, err);
}

int zip_entry_open(struct zip_data *data, const struct zip_entry *entry, struct source **out,
                   struct error *err)
{
    struct attempt attempt = {.data = data, .entry = entry};
    int result = make(&attempt, err);
    if (!result)
        *out = attempt.source;
    return result;
}

static int try_probe(struct zip_data *data, uint32_t probe, const char *password, size_t index,
                     struct error *err)
{
    struct zip_entry entry;
    int result = zip_read_entries(data, probe, 1, &entry, err);
    if (result)
        return result;
    if (entry.cipher == ZIP_PLAIN || entry.route >= ZIP_EMPTY)
        return fail_zip_table(data, err);
    AUTO_FREE char *buffer = entry.route == ZIP_SECRET_IMAGE ? malloc(entry.size) : NULL;
    if (entry.route == ZIP_SECRET_IMAGE && !buffer)
        return fail_memory(err);
    struct attempt attempt = {.data = data, .entry = &entry, .buffer = buffer};
    struct error cause;
    result = try_password(&attempt, password, index, SIZE_MAX, &cause);
    source_unref(&attempt.source);
    /* A damaged member must not keep the others shut. */
    if (result < 0)
        return cause.kind == ERROR_DAMAGED ? ZIP_WRONG_PASSWORD : error_copy(err, &cause);
    return attempt.doubt.code ? 0 : result;
}

int zip_unlock(struct zip_data *data, struct error *err)
{
    const struct zip_summary *summary = &data->summary;
    int result = ZIP_WRONG_PASSWORD;
    for (size_t index = 0; result == ZIP_WRONG_PASSWORD; index++) {
        const char *password = context_password(data->context, index, data->name);
        if (!password)
            return fail_password(err, index);
        for (uint32_t i = 0; result == ZIP_WRONG_PASSWORD && i < summary->probe_count; i++)
            result = try_probe(data, summary->probes[i], password, index, err);
    }
    return result;
}
