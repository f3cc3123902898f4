#include "view/answer.h"

#include "base/text.h"

#include <xxhash.h>

struct answer *answer_create(void)
{
    struct answer *answer = calloc(1, sizeof *answer);
    if (answer)
        atomic_init(&answer->refs, 1);
    return answer;
}

struct answer *answer_ref(struct answer *answer)
{
    if (answer)
        answer->refs++;
    return answer;
}

void answer_unref(struct answer **answer)
{
    struct answer *held = TAKE(*answer);
    if (!held || --held->refs)
        return;
    item_free(&held->item);
    listing_free(&held->listing);
    free(held);
}

/* Of two entries with one name, a directory comes first, and then one whose size is known. */
static int compare_items(const void *left, const void *right)
{
    const struct item *a = left, *b = right;
    int order = natural_compare(a->name, b->name);
    if (!order)
        order = S_ISDIR(b->mode) - S_ISDIR(a->mode);
    return order ? order : (a->size == SIZE_UNKNOWN) - (b->size == SIZE_UNKNOWN);
}

void answer_sort(struct answer *answer)
{
    struct listing *listing = &answer->listing;
    if (listing->count)
        qsort(listing->items, listing->count, sizeof *listing->items, compare_items);
    size_t kept = 0;
    for (size_t i = 0; i < listing->count; i++) {
        struct item *item = &listing->items[i];
        bool repeated = kept && strcmp(item->name, listing->items[kept - 1].name) == 0;
        if (repeated || !name_is_valid(item->name))
            item_free(item);
        else
            listing->items[kept++] = *item;
    }
    listing->count = kept;
}

static size_t text_weight(const char *text)
{
    return text ? strlen(text) + 24 : 0;
}

static size_t item_weight(const struct item *item)
{
    return text_weight(item->name) + text_weight(item->version) + text_weight(item->link);
}

void answer_seal(struct answer *answer)
{
    const struct listing *listing = &answer->listing;
    uint64_t hash = 0;
    answer->weight =
        sizeof *answer + item_weight(&answer->item) + listing->capacity * sizeof *listing->items;
    for (size_t i = 0; i < listing->count; i++) {
        const struct item *item = &listing->items[i];
        hash = XXH3_64bits_withSeed(item->name, strlen(item->name), hash);
        answer->weight += item_weight(item);
    }
    answer->generation = (uint32_t)(hash >> 34);
}

static int compare_name(const void *name, const void *item)
{
    return natural_compare(name, ((const struct item *)item)->name);
}

const struct item *answer_find(const struct answer *answer, const char *name)
{
    if (!answer || !answer->listing.count)
        return NULL;
    return bsearch(name, answer->listing.items, answer->listing.count, sizeof(struct item),
                   compare_name);
}

bool items_agree(const struct item *a, const struct item *b)
{
    if ((a->mode & S_IFMT) != (b->mode & S_IFMT))
        return false;
    if (S_ISDIR(a->mode))
        return true;
    if (a->version && b->version)
        return a->size == b->size && strcmp(a->version, b->version) == 0;
    /* Listings round times, so a time says something only against another listing's. */
    if (!a->version && !b->version && a->mtime.tv_sec != b->mtime.tv_sec)
        return false;
    return a->size == b->size;
}
