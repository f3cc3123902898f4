#include "base/tree.h"

#include "base/bytes.h"

void tree_close(struct tree *tree)
{
    if (!tree)
        return;
    char *location = tree->location, *scope = tree->scope, *name = tree->name;
    tree->ops->destroy(tree);
    free(location);
    free(scope);
    free(name);
}

/* Keeps a key's lines apart, and different names different. */
static void add_line_safe(struct bytes *key, const char *text)
{
    while (*text) {
        size_t plain = strcspn(text, "\n\\");
        bytes_add(key, text, plain);
        text += plain;
        if (*text)
            bytes_add_text(key, *text++ == '\n' ? "\\n" : "\\\\");
    }
}

static void add_location(struct bytes *key, const struct tree *tree, const char *path)
{
    add_line_safe(key, tree->location);
    if (path[0])
        bytes_add_text(key, "/");
    add_line_safe(key, path);
}

char *tree_location(const struct tree *tree, const char *path)
{
    struct bytes location = {0};
    add_location(&location, tree, path);
    return bytes_take(&location);
}

char *tree_key(const struct tree *tree, const char *path, const char *version)
{
    struct bytes key = {0};
    add_location(&key, tree, path);
    bytes_printf(&key, "\n%s:", tree->scope);
    add_line_safe(&key, version);
    return bytes_take(&key);
}

void item_free(struct item *item)
{
    free(item->name);
    free(item->version);
    free(item->link);
    *item = (struct item){0};
}

static bool copy_text(char **text)
{
    if (!*text)
        return true;
    *text = strdup(*text);
    return *text != NULL;
}

int item_copy(struct item *to, const struct item *from, struct error *err)
{
    *to = *from;
    bool name = copy_text(&to->name), version = copy_text(&to->version);
    if (copy_text(&to->link) && name && version)
        return 0;
    item_free(to);
    return fail_memory(err);
}

int listing_add(struct listing *listing, struct item *item, struct error *err)
{
    AUTO_ITEM struct item taken = *item;
    *item = (struct item){0};
    if (listing->count == LISTING_MAX)
        return fail_as(err, ERROR_OTHER, -EFBIG, "the listing has over %d entries", LISTING_MAX);
    if (listing->count == listing->capacity) {
        size_t capacity = listing->capacity * 3 / 2 + 8;
        struct item *items = reallocarray(listing->items, capacity, sizeof *items);
        if (!items)
            return fail_memory(err);
        listing->items = items;
        listing->capacity = capacity;
    }
    listing->items[listing->count++] = taken;
    taken = (struct item){0};
    return 0;
}

void listing_free(struct listing *listing)
{
    for (size_t i = 0; i < listing->count; i++)
        item_free(&listing->items[i]);
    free(listing->items);
    free(listing->version);
    *listing = (struct listing){0};
}
