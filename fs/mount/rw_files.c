/* Open files. One inside an archive has no handle. */
#include "mount/handlers.h"
#include "mount/rw_handlers.h"
#include "mount/rw_holder.h"

#include <fcntl.h>

struct handle *rw_handle_of(const struct fuse_file_info *file)
{
    return (struct handle *)(uintptr_t)file->fh; /* NOLINT(performance-no-int-to-ptr) */
}

static bool only_reads(const struct fuse_file_info *file)
{
    return (file->flags & O_ACCMODE) == O_RDONLY && !(file->flags & O_TRUNC);
}

/* Nobody hears of this failure but the log. */
static void close_handle(struct mount *mount, struct handle *handle)
{
    struct error err;
    request_end();
    if (handle_close(handle, &err) < 0)
        log_say(&mount->context->log, LEVEL_ERROR, "%s", err.text);
}

int rw_open_handle(fuse_req_t request, fuse_ino_t id, int flags, struct handle **out,
                   struct error *err)
{
    struct writeback *wb = ((struct mount *)fuse_req_userdata(request))->rw->writeback;
    int result = handle_open(wb, id, flags, out, err);
    writeback_note_open(wb, fuse_req_ctx(request)->pid, result);
    return result;
}

void rw_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    struct mount *mount = request_begin(request);
    file->keep_cache = 1;
    file->noflush = only_reads(file);
    if (!writeback_owns(id)) {
        if (only_reads(file))
            fuse_reply_open(request, file);
        else
            fuse_reply_err(request, EROFS);
        return;
    }
    struct handle *handle;
    struct error err;
    int result = rw_open_handle(request, id, file->flags, &handle, &err);
    if (result < 0) {
        rw_reply(request, result, &err);
        return;
    }
    handle_set_opener(handle, fuse_req_ctx(request)->pid);
    file->fh = (uintptr_t)handle;
    file->keep_cache = !handle_is_distrusted(handle);
    if (fuse_reply_open(request, file) != 0)
        close_handle(mount, handle);
}

void rw_create_file(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                    struct fuse_file_info *file)
{
    struct mount *mount = request_begin(request);
    struct handle *handle;
    struct node node;
    struct error err;
    int result = writeback_create(mount->rw->writeback, parent, name, mode, &node, &handle, &err);
    if (result < 0) {
        rw_reply(request, result, &err);
        return;
    }
    handle_set_opener(handle, fuse_req_ctx(request)->pid);
    if (only_reads(file)) /* as flock(1) does; it must not hold up those who write */
        handle_closing(handle, NULL);
    file->fh = (uintptr_t)handle;
    file->keep_cache = 1;
    struct fuse_entry_param entry = entry_of(&node);
    if (fuse_reply_create(request, &entry, file) != 0) {
        close_handle(mount, handle);
        rw_release_node(mount, node.id, 1);
    }
}

void rw_read(fuse_req_t request, fuse_ino_t id, size_t length, off_t offset,
             struct fuse_file_info *file)
{
    if (!writeback_owns(id)) {
        read_only_handlers.read(request, id, length, offset, file);
        return;
    }
    request_begin(request);
    void *buffer = reply_buffer(length);
    struct error err;
    int result = buffer ? handle_read(rw_handle_of(file), buffer, &length, (uint64_t)offset, &err)
                        : fail_memory(&err);
    if (result < 0)
        request_fail_read(request, &err);
    else
        fuse_reply_buf(request, buffer, length);
}

void rw_write(fuse_req_t request, fuse_ino_t id, const char *buffer, size_t length, off_t offset,
              struct fuse_file_info *file)
{
    (void)id;
    request_begin(request);
    struct error err;
    int result = handle_write(rw_handle_of(file), buffer, length, (uint64_t)offset, &err);
    if (result < 0)
        rw_reply(request, result, &err);
    else
        fuse_reply_write(request, length);
}

void rw_flush(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    struct mount *mount = fuse_req_userdata(request);
    struct handle *handle = rw_handle_of(file);
    struct error err;
    int result = 0;
    if (handle && handle_has_written(handle) &&
        !is_still_held(mount->rw->probes, id, handle_opener(handle), fuse_req_ctx(request)->pid))
        result = handle_closing(handle, &err);
    rw_reply(request, result, &err);
}

void rw_fsync(fuse_req_t request, fuse_ino_t id, int data_only, struct fuse_file_info *file)
{
    (void)data_only;
    request_begin(request);
    struct error err;
    rw_reply(request, writeback_owns(id) ? handle_sync(rw_handle_of(file), &err) : 0, &err);
}

void rw_release(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    if (writeback_owns(id))
        close_handle(fuse_req_userdata(request), rw_handle_of(file));
    fuse_reply_err(request, 0);
}

/* Only members of archives have holes. */
void rw_lseek(fuse_req_t request, fuse_ino_t id, off_t offset, int whence,
              struct fuse_file_info *file)
{
    if (!writeback_owns(id)) {
        read_only_handlers.lseek(request, id, offset, whence, file);
        return;
    }
    struct node node;
    struct error err;
    int result = writeback_stat(rw_begin(request), id, &node, &err);
    if (result < 0)
        rw_reply(request, result, &err);
    else if (offset < 0 || offset >= node.stat.st_size)
        fuse_reply_err(request, ENXIO);
    else
        fuse_reply_lseek(request, whence == SEEK_HOLE ? node.stat.st_size : offset);
}
