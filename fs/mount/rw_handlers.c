/* Names and attributes, and the table of all handlers. */
#include "mount/rw_handlers.h"

#include "mount/control.h"
#include "mount/control_protocol.h"
#include "mount/handlers.h"

#include <fcntl.h>
#include <stdio.h>

/* The view announces a replaced archive by an id of its folder that the kernel does not know. */
#define ARCHIVE_NAME_TTL SECOND

struct writeback *rw_begin(fuse_req_t request)
{
    return request_begin(request)->rw->writeback;
}

static bool is_among(int result, const int *codes, size_t count)
{
    while (count > 0 && codes[count - 1] != -result)
        count--;
    return count > 0;
}

void rw_reply(fuse_req_t request, int result, const struct error *err)
{
    /* On ESTALE the kernel looks the name up again. */
    static const int answers[] = {0,      EEXIST, ENOTEMPTY, EROFS,  EPERM,
                                  EINVAL, EXDEV,  EBUSY,     EMLINK, ENOTSUP};
    static const int shortages[] = {ENOSPC, EDQUOT, EFBIG};
    struct mount *mount = fuse_req_userdata(request);
    bool shortage = is_among(result, shortages, COUNT_OF(shortages));
    if (shortage)
        log_say(&mount->context->log, LEVEL_ERROR, "%s", err->text);
    if (shortage || result == -ESTALE || is_among(result, answers, COUNT_OF(answers)))
        fuse_reply_err(request, -result);
    else
        request_fail(request, err);
}

void rw_release_node(struct mount *mount, uint64_t id, uint64_t count)
{
    request_end();
    if (writeback_owns(id))
        writeback_release(mount->rw->writeback, id, count);
    else
        view_release(mount->view, id, count);
}

static void reply_node(fuse_req_t request, int result, struct node *node, const struct error *err)
{
    if (result < 0) {
        rw_reply(request, result, err);
        return;
    }
    struct mount *mount = fuse_req_userdata(request);
    if (node->archive && node->name_ttl > ARCHIVE_NAME_TTL)
        node->name_ttl = ARCHIVE_NAME_TTL;
    struct fuse_entry_param entry = entry_of(node);
    if (fuse_reply_entry(request, &entry) != 0)
        rw_release_node(mount, node->id, 1);
}

static void on_init(void *data, struct fuse_conn_info *connection)
{
    (void)data;
    tune_connection(connection);
    connection->want |= connection->capable & (FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_CACHE_SYMLINKS);
    /* An inode changes only through the kernel, which also clears setuid bits for us. */
    connection->want &= ~(unsigned)(FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_HANDLE_KILLPRIV);
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    if (!writeback_owns(parent)) {
        read_only_handlers.lookup(request, parent, name);
        return;
    }
    struct node node = {0};
    struct error err;
    int result = writeback_lookup_for(rw_begin(request), fuse_req_ctx(request)->pid, parent, name,
                                      &node, &err);
    if (result == -ENOENT)
        fuse_reply_entry(request,
                         &(struct fuse_entry_param){.entry_timeout = timeout_of(node.name_ttl)});
    else
        reply_node(request, result, &node, &err);
}

static void on_forget(fuse_req_t request, fuse_ino_t id, uint64_t count)
{
    rw_release_node(fuse_req_userdata(request), id, count);
    fuse_reply_none(request);
}

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    if (!writeback_owns(id)) {
        read_only_handlers.getattr(request, id, file);
        return;
    }
    struct node node;
    struct error err;
    int result = writeback_stat(rw_begin(request), id, &node, &err);
    if (result < 0)
        rw_reply(request, result, &err);
    else
        fuse_reply_attr(request, &node.stat, timeout_of(node.stat_ttl));
}

static int resize(fuse_req_t request, fuse_ino_t id, uint64_t size, struct fuse_file_info *file,
                  struct error *err)
{
    if (file)
        return handle_truncate(rw_handle_of(file), size, err);
    struct handle *handle;
    int result = rw_open_handle(request, id, O_WRONLY, &handle, err);
    if (result < 0)
        return result;
    result = handle_truncate(handle, size, err);
    int closed = handle_close(handle, result < 0 ? NULL : err);
    return result < 0 ? result : closed;
}

/* Access times are not kept, and files cannot be given away. */
static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *stat, int which,
                       struct fuse_file_info *file)
{
    struct mount *mount = request_begin(request);
    const struct settings *settings = &mount->context->settings;
    if (!writeback_owns(id) || ((which & FUSE_SET_ATTR_UID) && stat->st_uid != settings->uid) ||
        ((which & FUSE_SET_ATTR_GID) && stat->st_gid != settings->gid)) {
        fuse_reply_err(request, writeback_owns(id) ? EPERM : EROFS);
        return;
    }
    struct attributes change = {
        .set_mode = which & FUSE_SET_ATTR_MODE,
        .set_mtime = which & FUSE_SET_ATTR_MTIME,
        .mode = stat->st_mode,
        .mtime = which & FUSE_SET_ATTR_MTIME_NOW ? clock_timespec(clock_wall()) : stat->st_mtim,
    };
    struct error err;
    int result = 0;
    if (which & FUSE_SET_ATTR_SIZE) {
        result = resize(request, id, (uint64_t)stat->st_size, file, &err);
        change.set_mtime &= !(which & FUSE_SET_ATTR_MTIME_NOW);
    }
    if (result == 0 && (change.set_mode || change.set_mtime))
        result = writeback_change(mount->rw->writeback, id, &change, &err);
    if (result < 0)
        rw_reply(request, result, &err);
    else
        on_getattr(request, id, file);
}

static void on_readlink(fuse_req_t request, fuse_ino_t id)
{
    if (!writeback_owns(id)) {
        read_only_handlers.readlink(request, id);
        return;
    }
    AUTO_BYTES struct bytes link = {0};
    struct error err;
    int result = writeback_readlink(rw_begin(request), id, &link, &err);
    if (result < 0)
        rw_reply(request, result, &err);
    else
        fuse_reply_readlink(request, link.data);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                     dev_t device)
{
    (void)device;
    if (!S_ISREG(mode)) {
        fuse_reply_err(request, writeback_owns(parent) ? EPERM : EROFS);
        return;
    }
    struct writeback *wb = rw_begin(request);
    struct handle *handle;
    struct node node;
    struct error err;
    int result = writeback_create(wb, parent, name, mode, &node, &handle, &err);
    if (result == 0 && (result = handle_close(handle, &err)) < 0)
        writeback_release(wb, node.id, 1);
    reply_node(request, result, &node, &err);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    struct node node;
    struct error err;
    int result = writeback_mkdir(rw_begin(request), parent, name, mode, &node, &err);
    reply_node(request, result, &node, &err);
}

static void on_symlink(fuse_req_t request, const char *link, fuse_ino_t parent, const char *name)
{
    struct node node;
    struct error err;
    int result = writeback_symlink(rw_begin(request), parent, name, link, &node, &err);
    reply_node(request, result, &node, &err);
}

static void on_remove(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct error err;
    rw_reply(request, writeback_remove(rw_begin(request), parent, name, &err), &err);
}

/* The kernel has seen to RENAME_NOREPLACE. */
static void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name,
                      fuse_ino_t new_parent, const char *new_name, unsigned flags)
{
    struct writeback *wb = rw_begin(request);
    struct error err;
    if (flags & ~(unsigned)RENAME_NOREPLACE)
        fuse_reply_err(request, EINVAL);
    else
        rw_reply(request, writeback_rename(wb, parent, name, new_parent, new_name, &err), &err);
}

/* A write-back would part the two names. Programs know this answer from FAT, and copy or rename. */
static void on_link(fuse_req_t request, fuse_ino_t id, fuse_ino_t parent, const char *name)
{
    (void)id, (void)name;
    fuse_reply_err(request, writeback_owns(parent) ? EPERM : EROFS);
}

static void on_statfs(fuse_req_t request, fuse_ino_t id)
{
    struct statvfs totals;
    if (writeback_statfs(rw_begin(request), &totals, NULL) == 0)
        fuse_reply_statfs(request, &totals);
    else
        read_only_handlers.statfs(request, id);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t id, const char *name, size_t size)
{
    if (writeback_owns(id) && !control_is_query(name))
        fuse_reply_err(request, ENODATA);
    else
        read_only_handlers.getxattr(request, id, name, size);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t id, size_t size)
{
    if (!writeback_owns(id))
        read_only_handlers.listxattr(request, id, size);
    else if (size == 0)
        fuse_reply_xattr(request, 0);
    else
        fuse_reply_buf(request, NULL, 0);
}

/* The commands know the view's nodes. A file that the origin lacks has none. */
static void on_ioctl(fuse_req_t request, fuse_ino_t id, unsigned command, void *address,
                     struct fuse_file_info *file, unsigned flags, const void *in, size_t in_length,
                     size_t out_length)
{
    struct mount *mount = request_begin(request);
    bool forget = command == CONTROL_IOCTL(CONTROL_FORGET);
    bool about_node =
        forget || command == CONTROL_IOCTL(CONTROL_WARM) || command == CONTROL_IOCTL(CONTROL_PIN);
    struct node node = {0};
    struct error err;
    if (writeback_owns(id) && about_node) {
        int result = writeback_resolve(mount->rw->writeback, id, &node, &err);
        if (result < 0 && result != -ENOENT) {
            rw_reply(request, result, &err);
            return;
        }
        node.id = result < 0 ? 0 : node.id;
        if (forget)
            writeback_distrust(mount->rw->writeback);
    }
    read_only_handlers.ioctl(request, writeback_owns(id) ? node.id : id, command, address, file,
                             flags, in, in_length, out_length);
    if (node.id)
        rw_release_node(mount, node.id, 1);
}

const struct fuse_lowlevel_ops writable_handlers = {
    .init = on_init,
    .lookup = on_lookup,
    .forget = on_forget,
    .getattr = on_getattr,
    .setattr = on_setattr,
    .readlink = on_readlink,
    .mknod = on_mknod,
    .mkdir = on_mkdir,
    .symlink = on_symlink,
    .unlink = on_remove,
    .rmdir = on_remove,
    .rename = on_rename,
    .link = on_link,
    .open = rw_open,
    .create = rw_create_file,
    .read = rw_read,
    .write = rw_write,
    .flush = rw_flush,
    .fsync = rw_fsync,
    .release = rw_release,
    .lseek = rw_lseek,
    .opendir = rw_opendir,
    .readdir = rw_readdir,
    .readdirplus = rw_readdirplus,
    .fsyncdir = rw_fsyncdir,
    .releasedir = rw_releasedir,
    .statfs = on_statfs,
    .getxattr = on_getxattr,
    .listxattr = on_listxattr,
    .ioctl = on_ioctl,
};
