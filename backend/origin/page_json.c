/* An array of objects. nginx: name, type, mtime, size. Caddy: name, is_dir, is_symlink, mod_time,
 * size. Each is parsed by itself, since a tree of them all takes ten times the page's memory. */
#include "base/text.h"
#include "origin/page_private.h"
#include "origin/remote.h"

#include <jansson.h>

#define ENTRY_MAX (64 * KIB)
#define NOT_AN_ENTRY 1

static const char *text_of(const json_t *entry, const char *key)
{
    return json_string_value(json_object_get(entry, key));
}

static int add_entry(const struct page *page, const json_t *entry, struct error *err)
{
    const char *name = text_of(entry, "name"), *type = text_of(entry, "type");
    const json_t *is_dir = json_object_get(entry, "is_dir"), *size = json_object_get(entry, "size");
    bool folder = json_is_true(is_dir) || (type && strcmp(type, "directory") == 0);
    bool file = json_is_false(is_dir) || (type && strcmp(type, "file") == 0);
    if (!name || !(folder || file))
        return name && type && strcmp(type, "other") == 0 ? 0 : NOT_AN_ENTRY;

    const char *time = text_of(entry, is_dir ? "mod_time" : "mtime");
    AUTO_ITEM struct item item = {
        .name = page_restore(name),
        .mode = folder ? REMOTE_FOLDER : REMOTE_FILE,
        .size = folder ? 0 : SIZE_UNKNOWN,
        .mtime.tv_sec = time ? page_time(time) : 0,
    };
    if (!item.name)
        return fail_memory(err);
    size_t length = strlen(item.name);
    if (folder && length && item.name[length - 1] == '/')
        item.name[length - 1] = '\0';
    /* For a symlink, Caddy gives the size of the link itself. */
    if (!folder && json_is_integer(size) && json_integer_value(size) >= 0 &&
        !json_is_true(json_object_get(entry, "is_symlink")))
        item.size = (uint64_t)json_integer_value(size);
    return name_is_valid(item.name) ? listing_add(page->listing, &item, err) : 0;
}

static const char *skip_blanks(const char *text)
{
    return text + strspn(text, " \t\r\n");
}

int page_read_json(const struct page *page, const struct bytes *body, struct error *err)
{
    const char *at = skip_blanks(body->data), *end = body->data + body->length;
    if (*at != '[')
        return PAGE_OTHER;
    if (*skip_blanks(at + 1) == ']')
        return PAGE_LINKS;
    int result = 0;
    size_t count = 0;
    do {
        json_error_t outcome;
        at++;
        json_t *entry = json_loadb(at, min_u64((size_t)(end - at), ENTRY_MAX),
                                   JSON_DISABLE_EOF_CHECK, &outcome);
        if (!entry && json_error_code(&outcome) == json_error_out_of_memory)
            return fail_memory(err);
        result = entry ? add_entry(page, entry, err) : NOT_AN_ENTRY;
        json_decref(entry);
        if (!result) {
            at = skip_blanks(at + outcome.position);
            count++;
        }
    } while (!result && *at == ',');
    if (result < 0 || count == 0)
        return result < 0 ? result : PAGE_OTHER;
    if (result || *at != ']')
        return fail_as(err, ERROR_SOURCE, -EIO,
                       "the JSON listing is cut off or malformed after entry %zu", count);
    return PAGE_LISTING;
}
