#include "api/handles.h"

#include "base/clock.h"

#include <xxhash.h>

/* A kept file may keep an archive open, so its life is short whatever --ttl says. */
#define LIFE SECOND
#define SHARD_FILES_MAX 4096

struct shard {
    _Alignas(128) pthread_mutex_t lock; /* never held across a call of the view */
    struct table table;                 /* under lock */
    struct link order;                  /* under lock; oldest first */
};

struct handles {
    struct view *view;
    _Atomic uint64_t era; /* moves on whenever something is known to have changed */
    struct shard shards[COUNTER_SHARDS];
};

struct larder_stat stat_of_node(const struct node *node)
{
    return (struct larder_stat){
        .size = node->id ? (uint64_t)node->stat.st_size : LARDER_SIZE_UNKNOWN,
        .inode = node->stat.st_ino,
        .mtime = node->stat.st_mtim.tv_sec,
        .mtime_nsec = (uint32_t)node->stat.st_mtim.tv_nsec,
        .mode = node->stat.st_mode,
    };
}

void handle_unref(struct larder_file **file)
{
    struct larder_file *held = TAKE(*file);
    if (!held || --held->refs)
        return;
    source_unref(&held->source);
    if (held->id)
        view_release(held->view, held->id, 1);
    free(held);
}

static bool is_current(const struct handles *handles, const struct larder_file *file, int64_t now)
{
    return now < file->expires && file->era == handles->era;
}

/* Lets go of the oldest files, until they are few enough and current at `now`. */
static void trim(struct handles *handles, struct shard *shard, int64_t now)
{
    for (;;) {
        struct larder_file *oldest = NULL;
        pthread_mutex_lock(&shard->lock);
        if (shard->table.count)
            oldest = CONTAINER_OF(shard->order.next, struct larder_file, in_order);
        if (oldest && shard->table.count < SHARD_FILES_MAX && is_current(handles, oldest, now))
            oldest = NULL;
        if (oldest) {
            table_remove(&shard->table, &oldest->in_table);
            list_remove(&oldest->in_order);
        }
        pthread_mutex_unlock(&shard->lock);
        if (!oldest)
            return;
        handle_unref(&oldest);
    }
}

static void trim_all(struct handles *handles, int64_t now)
{
    for (size_t i = 0; i < COUNTER_SHARDS; i++)
        trim(handles, &handles->shards[i], now);
}

void handles_expire(struct handles *handles)
{
    handles->era++;
}

static void on_name_changed(void *arg, uint64_t parent, const char *name)
{
    (void)parent, (void)name;
    handles_expire(arg);
}

static void on_content_changed(void *arg, uint64_t id)
{
    (void)id;
    handles_expire(arg);
}

static void on_tidying(void *arg)
{
    trim_all(arg, clock_now());
}

struct handles *handles_create(struct view *view)
{
    struct handles *handles = aligned_alloc(_Alignof(struct handles), sizeof *handles);
    if (!handles)
        return NULL;
    memset(handles, 0, sizeof *handles);
    handles->view = view;
    for (size_t i = 0; i < COUNTER_SHARDS; i++) {
        pthread_mutex_init(&handles->shards[i].lock, NULL);
        list_init(&handles->shards[i].order);
    }
    view_watch(view,
               &(struct view_watcher){on_name_changed, on_content_changed, on_tidying, handles});
    return handles;
}

void handles_destroy(struct handles *handles)
{
    if (!handles)
        return;
    view_watch(handles->view, NULL);
    trim_all(handles, INT64_MAX);
    for (size_t i = 0; i < COUNTER_SHARDS; i++) {
        table_free(&handles->shards[i].table);
        pthread_mutex_destroy(&handles->shards[i].lock);
    }
    free(handles);
}

static int need_regular(const char *path, uint32_t mode, struct error *err)
{
    if (S_ISREG(mode))
        return 0;
    if (S_ISDIR(mode))
        return fail(err, -EISDIR, "%s", path);
    return fail_as(err, ERROR_OTHER, S_ISLNK(mode) ? -ELOOP : -EINVAL, "%s is %s", path,
                   S_ISLNK(mode) ? "a symlink" : "not a regular file");
}

static int look_up(struct handles *handles, const char *path, int64_t now, struct larder_file **out,
                   struct error *err)
{
    size_t size = strlen(path) + 1;
    __attribute__((cleanup(handle_unref))) struct larder_file *file =
        calloc(1, sizeof *file + size);
    if (!file)
        return fail_memory(err);
    memcpy(file->path, path, size);
    file->view = handles->view;
    file->refs = 1;
    file->era = handles->era;
    /* The names in an archive hold for ever, but which archive the root shows does not. */
    struct node root = {.stat_ttl = LIFE}, node;
    int result = view_is_folder(file->view) ? 0 : view_stat(file->view, VIEW_ROOT, &root, err);
    if (result == 0)
        result = view_resolve(file->view, path, &node, err);
    if (result != 0)
        return result;
    file->id = node.id;
    file->stat = stat_of_node(&node);
    file->expires =
        now + (int64_t)min_u64(LIFE, min_u64((uint64_t)root.stat_ttl, (uint64_t)node.name_ttl));
    result = need_regular(path, file->stat.mode, err);
    if (result == 0)
        result = view_source(file->view, file->id, &file->source, err);
    if (result == 0)
        *out = TAKE(file);
    return result;
}

static struct larder_file *find(struct handles *handles, struct shard *shard, const char *path,
                                uint64_t hash, int64_t now)
{
    struct larder_file *found = NULL;
    pthread_mutex_lock(&shard->lock);
    for (struct table_link *at = table_first(&shard->table, hash); at && !found;
         at = table_next(at)) {
        struct larder_file *file = CONTAINER_OF(at, struct larder_file, in_table);
        if (is_current(handles, file, now) && strcmp(file->path, path) == 0) {
            file->refs++;
            found = file;
        }
    }
    pthread_mutex_unlock(&shard->lock);
    return found;
}

static void keep(struct shard *shard, struct larder_file *file, uint64_t hash)
{
    pthread_mutex_lock(&shard->lock);
    if (table_add(&shard->table, &file->in_table, hash)) {
        list_append(&shard->order, &file->in_order);
        file->refs++;
    }
    pthread_mutex_unlock(&shard->lock);
}

int handles_open(struct handles *handles, const char *path, struct larder_file **out,
                 struct error *err)
{
    struct shard *shard = &handles->shards[thread_shard()];
    uint64_t hash = XXH3_64bits(path, strlen(path));
    int64_t now = clock_now();
    *out = find(handles, shard, path, hash, now);
    if (*out)
        return 0;
    trim(handles, shard, now);
    int result = look_up(handles, path, now, out, err);
    if (result == 0 && is_current(handles, *out, clock_now()))
        keep(shard, *out, hash);
    return result;
}
