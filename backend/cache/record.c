#include "cache/record.h"

struct record {
    struct source source;
    struct tiers *tiers;
    struct entry *entry;
    atomic_bool rotten;
};

static struct record *record_of(struct source *source)
{
    return CONTAINER_OF(source, struct record, source);
}

static int record_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                       struct error *err)
{
    struct record *record = record_of(source);
    if (entry_read(record->entry, buffer, length, offset)) {
        uses_note(record->tiers->uses, record->entry, length, offset);
        return 0;
    }
    /* Only once: by the next time, a sound record may have taken its name. */
    if (!atomic_exchange(&record->rotten, true))
        tiers_discard(record->tiers, record->entry);
    return fail_as(err, ERROR_CACHE, -EBADMSG, "its record in the cache was damaged");
}

static int record_borrow(struct source *source, size_t length, uint64_t offset, struct span *out,
                         struct error *err)
{
    int result = record_read(source, NULL, length, offset, err);
    if (!result)
        *out = entry_lend(record_of(source)->entry, length, offset);
    return result;
}

static int record_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                       struct error *err)
{
    (void)length, (void)offset;
    struct record *record = record_of(source);
    if (how == TEND_FORGET)
        tiers_remove(record->tiers, record->entry->name.id, source->flags);
    return how == TEND_PIN ? tiers_pin(record->tiers, record->entry, source->flags, err) : 0;
}

static void record_destroy(struct source *source)
{
    struct record *record = record_of(source);
    entry_unref(&record->entry);
    free(record);
}

static const struct source_ops record_ops = {
    .read = record_read,
    .borrow = record_borrow,
    .tend = record_tend,
    .destroy = record_destroy,
};

static bool present(struct tiers *tiers, struct entry *entry, unsigned flags, struct source **out)
{
    AUTO_FREE char *key = strdup(entry->key);
    struct record *record = key ? calloc(1, sizeof *record) : NULL;
    if (!record)
        return false;
    record->tiers = tiers;
    record->entry = entry_ref(entry);
    source_init(&record->source, &record_ops, TAKE(key), entry->length, flags);
    *out = &record->source;
    return true;
}

static struct entry *promote(struct tiers *tiers, const struct entry_name *name, unsigned flags)
{
    AUTO_ENTRY struct entry *entry = tiers_get_cold(tiers, name, flags);
    if (!entry)
        return NULL;
    struct iovec part = {(void *)entry->data, entry->length};
    struct draft draft = {.name = *name, .parts = &part, .count = 1, .entry = entry};
    struct entry *kept = tiers_put_near(tiers, &draft, flags);
    return kept ? kept : TAKE(entry);
}

bool record_load(struct tiers *tiers, const char *key, unsigned flags, struct source **out)
{
    struct entry_name name = entry_name(key, INDEX_RECORD);
    AUTO_ENTRY struct entry *entry = tiers_get_near(tiers, &name, flags);
    if (!entry)
        entry = promote(tiers, &name, flags);
    return entry && present(tiers, entry, flags, out);
}

int record_save(struct tiers *tiers, const char *key, unsigned flags, const struct iovec *parts,
                size_t count, struct source **out, struct error *err)
{
    struct draft draft = {.name = entry_name(key, INDEX_RECORD), .parts = parts, .count = count};
    draft.unread = !out && !tiers_shares(tiers, flags);
    AUTO_ENTRY struct entry *entry = tiers_put_near(tiers, &draft, flags);
    if (!entry && !draft.unread)
        entry = entry_from_parts(&draft.name, parts, count);
    if (entry) {
        entry->fresh = true;
        tiers_put_cold(tiers, entry, flags);
    }
    return !out || (entry && present(tiers, entry, flags, out)) ? 0 : fail_memory(err);
}
