#include "mount/handlers.h"

#include "base/text.h"
#include "mount/control.h"
#include "mount/notifier.h"
#include "mount/prefetch.h"
#include "mount/setbacks.h"

#include <limits.h>
#include <sys/statvfs.h>

/* Read-ahead counts as background work, and reads that wait for an origin must not use it up. */
#define BACKGROUND_MAX 1024
#define BLOCK_SIZE 4096

static void want(struct fuse_conn_info *connection, unsigned capability, bool wanted)
{
    connection->want &= ~capability;
    if (wanted)
        connection->want |= connection->capable & capability;
}

void tune_connection(struct fuse_conn_info *connection)
{
    want(connection, FUSE_CAP_READDIRPLUS, true);
    want(connection, FUSE_CAP_READDIRPLUS_AUTO, false);
    want(connection, FUSE_CAP_IOCTL_DIR, true);
    want(connection, FUSE_CAP_PARALLEL_DIROPS, true);
    connection->max_background = BACKGROUND_MAX;
    connection->congestion_threshold = BACKGROUND_MAX;
}

static void on_init(void *data, struct fuse_conn_info *connection)
{
    struct mount *mount = data;
    tune_connection(connection);
    want(connection, FUSE_CAP_CACHE_SYMLINKS, true);
    want(connection, FUSE_CAP_AUTO_INVAL_DATA, true);
    /* Only libfuse enforces allow_root, so it has to see opens: the kernel would serve its cache to
     * anybody. */
    unsigned capable = mount->context->settings.allow_root ? 0 : connection->capable;
    mount->no_open = capable & FUSE_CAP_NO_OPEN_SUPPORT;
    mount->no_opendir = capable & FUSE_CAP_NO_OPENDIR_SUPPORT;
}

/* File managers such as PCManFM-Qt look for this in every folder that they show, for its icon. That
 * is no reason to open a whole library. The kernel does not keep an error, so it asks again. */
static bool is_idle_probe(struct view *view, fuse_ino_t parent, const char *name)
{
    return strcmp(name, ".directory") == 0 && view_is_unopened(view, parent);
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct mount *mount = request_begin(request);
    if (is_idle_probe(mount->view, parent, name)) {
        fuse_reply_err(request, ENOENT);
        return;
    }
    struct node node;
    struct error err;
    int result = view_lookup(mount->view, parent, name, &node, &err);
    if (result && result != -ENOENT) {
        request_fail(request, &err);
        return;
    }
    struct fuse_entry_param entry = {.entry_timeout = timeout_of(node.name_ttl)};
    if (!result)
        entry = entry_of(&node);
    if (fuse_reply_entry(request, &entry) != 0 && !result)
        view_release(mount->view, node.id, 1);
}

static void on_forget(fuse_req_t request, fuse_ino_t id, uint64_t count)
{
    struct mount *mount = fuse_req_userdata(request);
    view_release(mount->view, id, count);
    fuse_reply_none(request);
}

static void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *forgets)
{
    struct mount *mount = fuse_req_userdata(request);
    for (size_t i = 0; i < count; i++)
        view_release(mount->view, forgets[i].ino, forgets[i].nlookup);
    fuse_reply_none(request);
}

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    (void)file;
    struct mount *mount = request_begin(request);
    struct node node;
    struct error err;
    if (view_stat(mount->view, id, &node, &err)) {
        request_fail(request, &err);
        return;
    }
    /* A path walk is about to use the root's names, which a new archive has just made void. */
    if (id == VIEW_ROOT && node.archive)
        notifier_settle(mount->notifier);
    fuse_reply_attr(request, &node.stat, timeout_of(node.stat_ttl));
}

static void on_readlink(fuse_req_t request, fuse_ino_t id)
{
    struct mount *mount = request_begin(request);
    AUTO_BYTES struct bytes target = {0};
    struct error err;
    if (view_readlink(mount->view, id, &target, &err))
        request_fail(request, &err);
    else if (target.length >= PATH_MAX)
        fuse_reply_err(request, ENAMETOOLONG);
    else
        fuse_reply_readlink(request, target.data);
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    (void)id;
    struct mount *mount = fuse_req_userdata(request);
    file->keep_cache = 1;
    if (mount->no_open)
        fuse_reply_err(request, ENOSYS);
    else
        fuse_reply_open(request, file);
}

static void on_opendir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    (void)id;
    struct mount *mount = fuse_req_userdata(request);
    file->keep_cache = file->cache_readdir = 1;
    if (mount->no_opendir)
        fuse_reply_err(request, ENOSYS);
    else
        fuse_reply_open(request, file);
}

static void on_read(fuse_req_t request, fuse_ino_t id, size_t length, off_t offset,
                    struct fuse_file_info *file)
{
    (void)file;
    struct mount *mount = request_begin(request);
    const struct read_call call = {fuse_req_ctx(request)->pid, id, (uint64_t)offset, length,
                                   clock_now()};
    if (setback_repeats(&call)) {
        fuse_reply_err(request, EIO);
        return;
    }
    void *buffer = reply_buffer(length);
    struct error err;
    if (offset == 0 && mount->prefetch)
        prefetch_note(mount->prefetch, id);
    int result = buffer ? view_read(mount->view, id, buffer, &length, (uint64_t)offset, &err)
                        : fail_memory(&err);
    if (result == -ETIMEDOUT || result == -EIO)
        setback_note(&call);
    if (result)
        request_fail_read(request, &err);
    else
        fuse_reply_buf(request, buffer, length);
}

/* One reply to READDIR or READDIRPLUS. */
struct page {
    fuse_req_t request;
    bool plus;
    char *buffer;
    size_t size, used;
    uint64_t *ids; /* whose references the reply passes on */
    size_t count;
};

static bool page_add(void *arg, const char *name, const struct node *node, uint64_t cookie)
{
    struct page *page = arg;
    char *at = page->buffer + page->used;
    size_t room = page->size - page->used;
    struct fuse_entry_param entry = entry_of(node);
    size_t length =
        page->plus ? fuse_add_direntry_plus(page->request, at, room, name, &entry, (off_t)cookie)
                   : fuse_add_direntry(page->request, at, room, name, &node->stat, (off_t)cookie);
    if (length > room)
        return false;
    page->used += length;
    if (node->id)
        page->ids[page->count++] = node->id;
    return true;
}

/* Cookies 1 and 2 follow "." and "..". */
static int page_fill(struct page *page, struct view *view, uint64_t id, uint64_t cookie,
                     struct error *err)
{
    struct node dot = {0};
    if (cookie == 0) {
        int result = view_stat(view, id, &dot, err);
        if (result)
            return result;
        dot.id = 0;
        page_add(page, ".", &dot, 1);
    }
    if (cookie <= 1) {
        dot.stat = (struct stat){.st_ino = view_parent_ino(view, id), .st_mode = S_IFDIR};
        page_add(page, "..", &dot, 2);
    }
    return view_list(view, id, cookie <= 2 ? 0 : cookie, page_add, page, err);
}

static void list(fuse_req_t request, fuse_ino_t id, size_t size, off_t cookie, bool plus)
{
    const size_t smallest_entry = 32;
    struct mount *mount = request_begin(request);
    size_t ids_size = (size / smallest_entry + 1) * sizeof(uint64_t);
    struct page page = {.request = request, .plus = plus, .size = size};
    page.ids = reply_buffer(ids_size + size);
    if (!page.ids) {
        fuse_reply_err(request, ENOMEM);
        return;
    }
    page.buffer = (char *)page.ids + ids_size;
    struct error err;
    bool delivered = false;
    if (page_fill(&page, mount->view, id, (uint64_t)cookie, &err))
        request_fail(request, &err);
    else
        delivered = fuse_reply_buf(request, page.buffer, page.used) == 0;
    for (size_t i = 0; !(delivered && plus) && i < page.count; i++)
        view_release(mount->view, page.ids[i], 1);
}

static void on_readdir(fuse_req_t request, fuse_ino_t id, size_t size, off_t cookie,
                       struct fuse_file_info *file)
{
    (void)file;
    list(request, id, size, cookie, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t id, size_t size, off_t cookie,
                           struct fuse_file_info *file)
{
    (void)file;
    list(request, id, size, cookie, true);
}

static void on_statfs(fuse_req_t request, fuse_ino_t id)
{
    (void)id;
    struct mount *mount = request_begin(request);
    uint64_t bytes, files;
    view_totals(mount->view, &bytes, &files);
    struct statvfs totals = {
        .f_bsize = BLOCK_SIZE,
        .f_frsize = BLOCK_SIZE,
        .f_blocks = max_u64(1, divide_up(bytes, BLOCK_SIZE)),
        .f_files = files,
        .f_namemax = NAME_MAX,
    };
    fuse_reply_statfs(request, &totals);
}

struct xattr_query {
    const char *wanted; /* NULL for the list of names */
    bool found;
    struct bytes reply;
};

/* An archive's word on capabilities, labels and ACLs has no more effect than its setuid bits. */
static bool is_shown(const char *name)
{
    return !text_starts_with(name, "security.") && !text_starts_with(name, "system.") &&
           !text_starts_with(name, "trusted.");
}

static void collect_xattr(void *arg, const char *name, const void *value, size_t length)
{
    struct xattr_query *query = arg;
    if (!query->wanted && is_shown(name)) {
        bytes_add(&query->reply, name, strlen(name) + 1);
    } else if (query->wanted && strcmp(name, query->wanted) == 0) {
        query->found = true;
        query->reply.length = 0;
        bytes_add(&query->reply, value, length);
    }
}

static void on_getxattr(fuse_req_t request, fuse_ino_t id, const char *name, size_t size)
{
    struct mount *mount = request_begin(request);
    struct xattr_query query = {.wanted = name, .found = !name};
    struct error err;
    int refusal = 0;
    if (control_is_query(name)) {
        refusal = control_query(mount->control, fuse_req_ctx(request)->uid, name, &query.reply);
        query.found = true;
    }
    if (refusal)
        fuse_reply_err(request, -refusal);
    else if ((!name || is_shown(name)) && view_xattrs(mount->view, id, collect_xattr, &query, &err))
        request_fail(request, &err);
    else if (!query.found || query.reply.failed)
        fuse_reply_err(request, query.found ? ENOMEM : ENODATA);
    else if (!size)
        fuse_reply_xattr(request, query.reply.length);
    else if (query.reply.length > size)
        fuse_reply_err(request, ERANGE);
    else
        fuse_reply_buf(request, query.reply.data, query.reply.length);
    bytes_free(&query.reply);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t id, size_t size)
{
    on_getxattr(request, id, NULL, size);
}

static void on_lseek(fuse_req_t request, fuse_ino_t id, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    (void)file;
    struct mount *mount = request_begin(request);
    uint64_t at = (uint64_t)offset;
    struct error err;
    if (view_seek(mount->view, id, whence, &at, &err))
        request_fail(request, &err);
    else
        fuse_reply_lseek(request, (off_t)at);
}

static void on_ioctl(fuse_req_t request, fuse_ino_t id, unsigned command, void *address,
                     struct fuse_file_info *file, unsigned flags, const void *in, size_t in_length,
                     size_t out_length)
{
    (void)address, (void)file, (void)flags;
    struct mount *mount = request_begin(request);
    AUTO_BYTES struct bytes out = {0};
    int result = control_handle(mount->control, id, fuse_req_ctx(request)->uid, command, in,
                                in_length, &out);
    if (result < 0) {
        fuse_reply_err(request, -result);
        return;
    }
    notifier_settle(mount->notifier);
    fuse_reply_ioctl(request, 0, out.data, min_u64(out.length, out_length));
}

const struct fuse_lowlevel_ops read_only_handlers = {
    .init = on_init,
    .lookup = on_lookup,
    .forget = on_forget,
    .forget_multi = on_forget_multi,
    .getattr = on_getattr,
    .readlink = on_readlink,
    .open = on_open,
    .opendir = on_opendir,
    .read = on_read,
    .readdir = on_readdir,
    .readdirplus = on_readdirplus,
    .statfs = on_statfs,
    .getxattr = on_getxattr,
    .listxattr = on_listxattr,
    .lseek = on_lseek,
    .ioctl = on_ioctl,
};
