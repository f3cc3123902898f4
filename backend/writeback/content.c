#include "writeback/content.h"

#include "base/io.h"
#include "writeback/blob.h"
#include "writeback/lookup.h"
#include "writeback/retry.h"
#include "writeback/sender.h"

#include <fcntl.h>
#include <inttypes.h>

#define COPY_PIECE MIB

/* An open file that loses its name is copied if it is small, since an open descriptor makes some
 * origins keep it under a hidden name. */
#define KEEP_BY_COPY_MAX (4 * MIB)
#define KEPT_DESCRIPTORS_MAX 32

/* The kernel tells of closed and removed files a moment late. */
#define ROOM_GRACE (500 * MILLISECOND)

static uint64_t size_of(const struct inode *inode)
{
    return (uint64_t)inode->stat.st_size;
}

static int read_at_hand(struct writeback *wb, struct inode *inode, void *buffer, size_t length,
                        uint64_t offset, struct error *err)
{
    struct blob *blob = inode->blob ? blob_ref(inode->blob) : NULL;
    int kept = inode->kept, rc;
    uint64_t backing = !blob && kept < 0 && inode->backed ? inode->backing : 0;
    if (!blob && kept < 0 && !backing)
        return fail_as(err, ERROR_OTHER, -ESTALE, "%s has changed in the origin", inode->name);
    if (backing)
        view_retain(wb->view, backing);

    state_unlock(wb);
    if (blob) {
        rc = blob_read(wb, blob, buffer, length, offset, err);
    } else if (backing) {
        rc = view_read(wb->view, backing, buffer, &length, offset, err);
        view_release(wb->view, backing, 1);
    } else if ((rc = io_read_at(kept, buffer, length, offset)) < 0) {
        rc = fail(err, rc == -ENODATA ? -ESTALE : rc, "cannot read a removed file");
    }
    state_lock(wb);
    blob_unref(wb, &blob);
    return rc;
}

/* A descriptor of the origin's file. */
static int open_origin(struct writeback *wb, struct inode *inode, struct error *err)
{
    AUTO_FREE char *path = NULL;
    int fd = inode_path(inode, NULL, &path, err);
    if (fd < 0)
        return fd;
    struct stamp stamp = inode->stamp;
    state_unlock(wb);
    struct place place;
    fd = place_open(&wb->target, path, false, &place, err);
    if (fd == 0)
        fd = place_open_file(&place, &stamp, err);
    place_close(&place);
    state_lock(wb);
    if (fd == -ESTALE && !inode_is_local(inode))
        lookup_outdated(wb, inode, path);
    return fd;
}

/* For a file that the view shows as something else, such as an archive. */
static int read_origin(struct writeback *wb, struct inode *inode, void *buffer, size_t length,
                       uint64_t offset, struct error *err)
{
    int fd = open_origin(wb, inode, err);
    if (fd < 0)
        return fd;
    struct stamp stamp = inode->stamp;
    state_unlock(wb);
    struct stat after;
    int rc = io_read_at(fd, buffer, length, offset);
    if (rc == -ENODATA || (rc == 0 && (fstat(fd, &after) < 0 || !stamp_matches(&stamp, &after))))
        rc = -ESTALE;
    close(fd);
    state_lock(wb);
    return rc < 0 ? fail(err, rc, "cannot read %s in the origin", inode->name) : 0;
}

/* The range lies inside the file. */
static int read_claimed(struct writeback *wb, struct inode *inode, void *buffer, size_t length,
                        uint64_t offset, struct error *err)
{
    int rc = read_at_hand(wb, inode, buffer, length, offset, err);
    if (rc != -ESTALE || inode->kept >= 0)
        return rc;
    /* The view's node dies with a rename or a change of mode, and the content does not. */
    inode->backed = false;
    rc = lookup_backing(wb, inode, err);
    if (rc < 0)
        return rc;
    rc = read_at_hand(wb, inode, buffer, length, offset, err);
    return rc == -ESTALE ? read_origin(wb, inode, buffer, length, offset, err) : rc;
}

static size_t clip(const struct inode *inode, size_t length, uint64_t offset)
{
    return offset < size_of(inode) ? min_u64(length, size_of(inode) - offset) : 0;
}

int content_read(struct writeback *wb, struct inode *inode, void *buffer, size_t *length,
                 uint64_t offset, struct error *err)
{
    size_t wanted = *length;
    bool local = inode->blob;
    *length = clip(inode, wanted, offset);
    int rc = *length ? read_at_hand(wb, inode, buffer, *length, offset, err) : 0;
    if (rc == 0 || (rc != -ESTALE && !local))
        return rc;

    /* It may have been changed under us. */
    AUTO_CLAIM struct claim claim = {0};
    rc = claim_take(wb, inode, &claim, err);
    *length = clip(inode, wanted, offset);
    return rc < 0 || !*length ? rc : read_claimed(wb, inode, buffer, *length, offset, err);
}

static int copy_blob(struct writeback *wb, const struct blob *from, int to, uint64_t length)
{
    AUTO_CLOSE int fd = spool_open_data(&wb->spool, from->number, O_RDONLY, NULL);
    if (fd < 0)
        return fd;
    while (length > 0) { /* shares the blocks, where the filesystem can */
        ssize_t count = copy_file_range(fd, NULL, to, NULL, length, 0);
        if (count <= 0)
            return count < 0 ? -errno : -EIO;
        length -= (uint64_t)count;
    }
    return 0;
}

static int copy_content(struct writeback *wb, struct inode *inode, int fd, uint64_t size,
                        struct error *err)
{
    if (inode->blob) {
        state_unlock(wb);
        int rc = copy_blob(wb, inode->blob, fd, size);
        state_lock(wb);
        if (rc == 0)
            return 0;
    }
    AUTO_FREE char *buffer = malloc(min_u64(size, COPY_PIECE));
    if (!buffer)
        return fail_memory(err);
    for (uint64_t at = 0; at < size; at += COPY_PIECE) {
        size_t length = min_u64(size - at, COPY_PIECE);
        int rc = read_claimed(wb, inode, buffer, length, at, err);
        if (rc < 0)
            return rc;
        state_unlock(wb);
        rc = io_write_at(fd, buffer, length, at);
        state_lock(wb);
        if (rc < 0)
            return fail(err, rc, "cannot copy %s to %s", inode->name, wb->spool.path);
    }
    return 0;
}

/* Gives the inode a new blob with its first `size` bytes, charged for `room`. */
static int renew_blob(struct writeback *wb, struct inode *inode, uint64_t size, uint64_t room,
                      struct error *err)
{
    struct blob *blob = blob_create(wb, spool_new_number(&wb->spool));
    if (!blob)
        return fail_memory(err);
    blob_charge(wb, blob, room);
    state_unlock(wb);
    AUTO_CLOSE int fd = spool_open_data(&wb->spool, blob->number, O_WRONLY | O_CREAT | O_EXCL, err);
    state_lock(wb);
    int rc = fd < 0 ? fd : size > 0 ? copy_content(wb, inode, fd, size, err) : 0;
    if (rc == 0) {
        blob_unref(wb, &inode->blob);
        inode->blob = TAKE(blob);
        inode->stat.st_size = (off_t)size;
        lookup_unback(wb, inode);
    }
    blob_unref(wb, &blob);
    return rc;
}

static int fail_room(struct writeback *wb, const struct inode *inode, struct error *err)
{
    return fail_as(err, ERROR_OTHER, -ENOSPC,
                   "no room for changes to %s: unwritten data may take %" PRIu64
                   " bytes (--cache-size) in %d files",
                   inode->name, wb->context->settings.cache_size, BLOBS_MAX);
}

/* The blob, if its bytes from `offset` on may be changed. */
static struct blob *changeable(const struct inode *inode, uint64_t offset)
{
    return inode->blob && offset >= inode->blob->frozen ? inode->blob : NULL;
}

/* Gets the inode a blob that may change from `offset` on, and has room for `size` bytes. */
static int prepare(struct writeback *wb, struct inode *inode, uint64_t offset, uint64_t size,
                   struct error *err)
{
    if (size > INT64_MAX || !blob_could_fit(wb, size))
        return fail_room(wb, inode, err);
    int64_t start = clock_now(), hopeful = start;
    while (!blob_fits(wb, changeable(inode, offset), size)) {
        int64_t now = clock_now(), progress = wb->progress;
        if (senders_make_room(wb) &&
            now - (progress > start ? progress : start) < wb->context->settings.timeout)
            hopeful = now;
        if (now - hopeful > ROOM_GRACE)
            return fail_room(wb, inode, err);
        if (state_wait(wb, err) < 0)
            return -EINTR;
    }
    struct blob *blob = changeable(inode, offset);
    if (!blob)
        return renew_blob(wb, inode, min_u64(size_of(inode), size), size, err);
    blob_charge(wb, blob, max_u64(size, blob->length));
    if (offset < blob->hashed)
        blob->hashed = 0;
    return 0;
}

/* Writes, or without a buffer cuts or extends, so that the file has `size` bytes. */
static int change(struct writeback *wb, struct inode *inode, const void *buffer, size_t length,
                  uint64_t offset, uint64_t size, struct error *err)
{
    int rc = prepare(wb, inode, offset, size, err);
    if (rc < 0)
        return rc;
    struct blob *blob = inode->blob;
    off_t before = inode->stat.st_size;
    if (buffer || size != size_of(inode)) {
        state_unlock(wb);
        int fd = rc = spool_open_data(&wb->spool, blob->number, O_WRONLY, NULL);
        if (fd >= 0 && buffer)
            rc = io_write_at(fd, buffer, length, offset);
        else if (fd >= 0)
            rc = ftruncate(fd, (off_t)size) < 0 ? -errno : 0;
        if (rc < 0 && fd >= 0 && ftruncate(fd, before) < 0)
            rc = -errno;
        close_at(&fd);
        state_lock(wb);
    }
    inode->stat.st_size = rc < 0 ? before : (off_t)size;
    blob_charge(wb, blob, size_of(inode));
    return rc < 0 ? fail(err, rc, "cannot keep changes to %s in %s", inode->name, wb->spool.path)
                  : 0;
}

int content_write(struct writeback *wb, struct inode *inode, const void *buffer, size_t length,
                  uint64_t offset, struct error *err)
{
    return change(wb, inode, buffer, length, offset, max_u64(size_of(inode), offset + length), err);
}

int content_resize(struct writeback *wb, struct inode *inode, uint64_t size, struct error *err)
{
    return change(wb, inode, NULL, 0, min_u64(size, size_of(inode)), size, err);
}

int content_keep(struct writeback *wb, struct inode *inode, struct error *err)
{
    if (!inode || inode->blob || inode->kept >= 0 ||
        (inode->handles == 0 && !retry_has_reserved(wb, inode)))
        return 0;
    uint64_t size = size_of(inode);
    bool fits = blob_fits(wb, NULL, size);
    int rc = 0;
    if (wb->kept_descriptors < KEPT_DESCRIPTORS_MAX && (size > KEEP_BY_COPY_MAX || !fits)) {
        wb->kept_descriptors++;
        rc = open_origin(wb, inode, err);
        inode->kept = rc < 0 ? -1 : rc;
        wb->kept_descriptors -= rc < 0;
    } else if (fits) {
        rc = renew_blob(wb, inode, size, size, err);
    }
    /* Otherwise its readers get ESTALE, which is no reason to refuse. */
    return rc == -EINTR ? rc : 0;
}
