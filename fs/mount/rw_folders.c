/* Open folders. Each keeps the listing that it began with, so that names which come and go make
 * no other name repeat or vanish. The kernel reads an open folder from one thread at a time. */
#include "mount/handlers.h"
#include "mount/rw_handlers.h"

struct open_folder {
    struct link link;
    struct roster roster;
};

static struct open_folder *folder_of(const struct fuse_file_info *file)
{
    return (struct open_folder *)(uintptr_t)file->fh; /* NOLINT(performance-no-int-to-ptr) */
}

static void close_folder(struct rw *rw, struct open_folder *folder)
{
    pthread_mutex_lock(&rw->lock);
    list_remove(&folder->link);
    pthread_mutex_unlock(&rw->lock);
    roster_free(&folder->roster);
    free(folder);
}

/* A reader takes the listing out and puts it back, which also hands it from thread to thread. */
static void swap_roster(struct rw *rw, struct open_folder *folder, struct roster *roster)
{
    pthread_mutex_lock(&rw->lock);
    struct roster held = folder->roster;
    folder->roster = *roster;
    *roster = held;
    pthread_mutex_unlock(&rw->lock);
}

void rw_opendir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    if (!writeback_owns(id)) {
        file->keep_cache = file->cache_readdir = 1;
        fuse_reply_open(request, file);
        return;
    }
    struct rw *rw = ((struct mount *)fuse_req_userdata(request))->rw;
    struct open_folder *folder = calloc(1, sizeof *folder);
    if (!folder) {
        fuse_reply_err(request, ENOMEM);
        return;
    }
    pthread_mutex_lock(&rw->lock);
    list_append(&rw->open_folders, &folder->link);
    pthread_mutex_unlock(&rw->lock);
    file->fh = (uintptr_t)folder;
    if (fuse_reply_open(request, file) != 0)
        close_folder(rw, folder);
}

/* A cookie is the number of entries so far. They come without attributes, which the kernel asks
 * for when it wants them. */
static size_t fill_page(fuse_req_t request, const struct roster *roster, size_t cookie, char *page,
                        size_t size, bool plus)
{
    size_t used = 0;
    for (; cookie < roster->count; cookie++) {
        const struct roster_entry *item = &roster->entries[cookie];
        struct fuse_entry_param entry = {.attr = {.st_ino = item->ino, .st_mode = item->type}};
        off_t next = (off_t)cookie + 1;
        size_t room = size - used;
        size_t length =
            plus ? fuse_add_direntry_plus(request, page + used, room, item->name, &entry, next)
                 : fuse_add_direntry(request, page + used, room, item->name, &entry.attr, next);
        if (length > room)
            break;
        used += length;
    }
    return used;
}

static void list(fuse_req_t request, fuse_ino_t id, size_t size, off_t cookie,
                 struct open_folder *folder, bool plus)
{
    struct rw *rw = request_begin(request)->rw;
    struct roster roster = {0};
    swap_roster(rw, folder, &roster);
    char *page = reply_buffer(size);
    struct error err;
    int result = page ? 0 : fail_memory(&err);
    if (result == 0 && (cookie == 0 || roster.count == 0))
        result = writeback_list(rw->writeback, id, &roster, &err);
    size_t used = result < 0 ? 0 : fill_page(request, &roster, (size_t)cookie, page, size, plus);
    swap_roster(rw, folder, &roster);
    if (result < 0)
        rw_reply(request, result, &err);
    else
        fuse_reply_buf(request, page, used);
}

void rw_readdir(fuse_req_t request, fuse_ino_t id, size_t size, off_t cookie,
                struct fuse_file_info *file)
{
    if (writeback_owns(id))
        list(request, id, size, cookie, folder_of(file), false);
    else
        read_only_handlers.readdir(request, id, size, cookie, file);
}

void rw_readdirplus(fuse_req_t request, fuse_ino_t id, size_t size, off_t cookie,
                    struct fuse_file_info *file)
{
    if (writeback_owns(id))
        list(request, id, size, cookie, folder_of(file), true);
    else
        read_only_handlers.readdirplus(request, id, size, cookie, file);
}

void rw_fsyncdir(fuse_req_t request, fuse_ino_t id, int data_only, struct fuse_file_info *file)
{
    (void)data_only, (void)file;
    struct writeback *wb = rw_begin(request);
    struct error err;
    rw_reply(request, writeback_owns(id) ? writeback_sync_folder(wb, id, &err) : 0, &err);
}

void rw_releasedir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    if (writeback_owns(id))
        close_folder(((struct mount *)fuse_req_userdata(request))->rw, folder_of(file));
    fuse_reply_err(request, 0);
}

void rw_free_open_folders(struct rw *rw)
{
    while (!list_empty(&rw->open_folders))
        close_folder(rw, CONTAINER_OF(rw->open_folders.next, struct open_folder, link));
}
