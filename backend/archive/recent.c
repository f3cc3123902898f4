#include "archive/recent.h"

void recent_init(struct recent *recent)
{
    pthread_mutex_init(&recent->lock, NULL);
    recent->count = 0;
}

void recent_destroy(struct recent *recent)
{
    while (recent->count)
        source_unref(&recent->items[--recent->count].source);
    pthread_mutex_destroy(&recent->lock);
}

/* Overwrites the item at `from`. */
static void put_first(struct recent *recent, size_t from, struct recent_item item)
{
    memmove(recent->items + 1, recent->items, from * sizeof item);
    recent->items[0] = item;
}

static struct source *find(struct recent *recent, uint64_t number)
{
    for (size_t i = 0; i < recent->count; i++) {
        if (recent->items[i].number == number) {
            put_first(recent, i, recent->items[i]);
            return source_ref(recent->items[0].source);
        }
    }
    return NULL;
}

struct source *recent_get(struct recent *recent, uint64_t number)
{
    pthread_mutex_lock(&recent->lock);
    struct source *source = find(recent, number);
    pthread_mutex_unlock(&recent->lock);
    return source;
}

struct recent_item recent_put(struct recent *recent, uint64_t number, struct source **source)
{
    struct recent_item lost = {0};
    pthread_mutex_lock(&recent->lock);
    struct source *earlier = find(recent, number);
    if (earlier) {
        lost = (struct recent_item){number, *source};
        *source = earlier;
    } else {
        if (recent->count == RECENT_MAX)
            lost = recent->items[--recent->count];
        put_first(recent, recent->count++, (struct recent_item){number, source_ref(*source)});
    }
    pthread_mutex_unlock(&recent->lock);
    return lost;
}
