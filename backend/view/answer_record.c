/* An answer as a record. Numbers are 64 bits, little-endian. A string is its length plus one (0
 * for none) and its bytes.
 *
 *   record:  checked, absent, item, listing version, count, items
 *   item:    name, version, link, size, mtime, ctime, mode, nlink, file id
 *   time:    seconds, nanoseconds
 *
 * The format's version is in the key. */
#include "view/answer.h"

#include "base/bytes.h"
#include "base/text.h"

#define RECORD_MAX GIB

static char *record_key(const struct tree *tree, enum question question, const char *path)
{
    return tree_key(tree, path, question == QUESTION_ITEM ? "@item 1" : "@listing 1");
}

static void put_number(struct bytes *out, uint64_t value)
{
    value = htole64(value);
    bytes_add(out, &value, sizeof value);
}

static void put_text(struct bytes *out, const char *text)
{
    put_number(out, text ? strlen(text) + 1 : 0);
    if (text)
        bytes_add_text(out, text);
}

static void put_time(struct bytes *out, struct timespec time)
{
    put_number(out, (uint64_t)time.tv_sec);
    put_number(out, (uint64_t)time.tv_nsec);
}

static void put_item(struct bytes *out, const struct item *item)
{
    put_text(out, item->name);
    put_text(out, item->version);
    put_text(out, item->link);
    put_number(out, item->size);
    put_time(out, item->mtime);
    put_time(out, item->ctime);
    put_number(out, item->mode);
    put_number(out, item->nlink);
    put_number(out, item->file_id);
}

void answer_save(struct context *context, const struct tree *tree, enum question question,
                 const char *path, const struct answer *answer, int64_t checked)
{
    AUTO_BYTES struct bytes out = {0};
    put_number(&out, (uint64_t)checked);
    put_number(&out, answer->absent);
    put_item(&out, &answer->item);
    put_text(&out, answer->listing.version);
    put_number(&out, answer->listing.count);
    for (size_t i = 0; i < answer->listing.count; i++)
        put_item(&out, &answer->listing.items[i]);
    AUTO_FREE char *key = record_key(tree, question, path);
    struct iovec part = {out.data, out.length};
    if (key && !out.failed)
        context->keeper->save(context->keeper, key, SOURCE_PRIVATE, &part, 1, NULL, NULL);
}

struct parser {
    const char *at;
    size_t left;
    bool failed;
};

static const char *take(struct parser *parser, uint64_t length)
{
    parser->failed |= length > parser->left;
    if (parser->failed)
        return NULL;
    parser->left -= length;
    parser->at += length;
    return parser->at - length;
}

static uint64_t take_number(struct parser *parser)
{
    const char *at = take(parser, sizeof(uint64_t));
    return at ? load_le64(at) : 0;
}

static char *take_text(struct parser *parser)
{
    uint64_t length = take_number(parser);
    const char *at = length ? take(parser, length - 1) : NULL;
    char *text = at ? strndup(at, length - 1) : NULL;
    parser->failed |= at && !text;
    return text;
}

static struct timespec take_time(struct parser *parser)
{
    time_t seconds = (time_t)take_number(parser);
    return (struct timespec){seconds, (long)(take_number(parser) % SECOND)};
}

static void take_item(struct parser *parser, struct item *item)
{
    item->name = take_text(parser);
    item->version = take_text(parser);
    item->link = take_text(parser);
    item->size = take_number(parser);
    item->mtime = take_time(parser);
    item->ctime = take_time(parser);
    item->mode = (uint32_t)take_number(parser);
    item->nlink = (uint32_t)take_number(parser);
    item->file_id = take_number(parser);
}

static struct answer *parse(struct parser *parser, int64_t *checked)
{
    AUTO_ANSWER struct answer *answer = answer_create();
    if (!answer)
        return NULL;
    *checked = (int64_t)(take_number(parser) & INT64_MAX);
    answer->absent = take_number(parser) != 0;
    take_item(parser, &answer->item);
    answer->listing.version = take_text(parser);
    for (uint64_t count = take_number(parser); count && !parser->failed; count--) {
        struct item item = {0};
        take_item(parser, &item);
        parser->failed |= !item.name || !name_is_valid(item.name);
        parser->failed |= listing_add(&answer->listing, &item, NULL) != 0;
    }
    if (parser->failed)
        return NULL;
    answer_seal(answer);
    return TAKE(answer);
}

static struct source *find_record(struct context *context, const struct tree *tree,
                                  enum question question, const char *path)
{
    AUTO_FREE char *key = record_key(tree, question, path);
    struct source *record = NULL;
    return key && context->keeper->load(context->keeper, key, SOURCE_PRIVATE, &record) ? record
                                                                                       : NULL;
}

struct answer *answer_load(struct context *context, const struct tree *tree, enum question question,
                           const char *path, int64_t *checked)
{
    AUTO_SOURCE struct source *record = find_record(context, tree, question, path);
    AUTO_FREE char *data = record && record->size < RECORD_MAX ? malloc(record->size) : NULL;
    if (!data || source_read(record, data, record->size, 0, NULL) != 0)
        return NULL;
    struct parser parser = {.at = data, .left = record->size};
    return parse(&parser, checked);
}

int answer_pin(struct context *context, const struct tree *tree, enum question question,
               const char *path, struct error *err)
{
    AUTO_SOURCE struct source *record = find_record(context, tree, question, path);
    if (!record)
        return fail_as(err, ERROR_CACHE, -ENOSPC, "the cache has no room to pin it");
    return source_tend(record, TEND_PIN, record->size, 0, err);
}
