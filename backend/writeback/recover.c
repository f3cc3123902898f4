/* Turns the notes of an earlier mount into jobs. Notes are read from the latest back: one that
 * names the same path or the same data as a later one had been replaced when the mount died. */
#include "writeback/blob.h"
#include "writeback/sender.h"

#include "base/io.h"

#include <fcntl.h>

enum fate {
    FATE_UNCLAIMED, /* a file that was never closed, or is no longer needed */
    FATE_OWED,
    FATE_DAMAGED,
};

struct recovery {
    struct writeback *wb;
    const uint64_t *data; /* the numbers of the data files, rising */
    size_t data_count;
    unsigned char *fates; /* one for each */
    bool in_doubt;        /* an unreadable note may have claimed any of them */
};

static unsigned char *fate_of(const struct recovery *recovery, uint64_t number)
{
    size_t low = 0, high = recovery->data_count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (recovery->data[middle] == number)
            return &recovery->fates[middle];
        if (recovery->data[middle] < number)
            low = middle + 1;
        else
            high = middle;
    }
    return NULL;
}

/* The inode for a path, with a reference. Folders are taken on trust until they are looked up. */
static int make_inode(struct writeback *wb, const char *path, struct inode **out, struct error *err)
{
    AUTO_FREE char *steps = strdup(path);
    if (!steps)
        return fail_memory(err);
    struct inode *at = inode_ref(wb->root);
    for (char *rest = steps; rest;) {
        const char *name = strsep(&rest, "/");
        mode_t type = rest ? S_IFDIR : S_IFREG;
        struct inode *next = inode_by_name(wb, at, name);
        if (next && (!rest || !S_ISDIR(next->stat.st_mode))) {
            inode_unref(wb, at, 1);
            return -EEXIST;
        }
        next = next ? inode_ref(next) : inode_create(wb, at, name, type | 0755);
        inode_unref(wb, at, 1);
        if (!next)
            return fail_memory(err);
        next->ghost = rest;
        at = next;
    }
    *out = at;
    return 0;
}

static int make_job(struct writeback *wb, struct inode *inode, uint64_t number,
                    const struct note *note, struct error *err)
{
    int rc = job_ensure(wb, inode, err);
    if (rc < 0)
        return rc;
    inode->blob = blob_create(wb, note->data);
    if (!inode->blob)
        return fail_memory(err);
    blob_charge(wb, inode->blob, note->edition.size);
    inode->stamp = note->base;
    inode->own_mode = note->edition.own_mode;
    inode->stat.st_mode = S_IFREG | note->edition.mode;
    inode->stat.st_size = (off_t)note->edition.size;
    inode->stat.st_mtim = note->edition.mtime;

    struct job *job = inode->job;
    job->note = number;
    job->tag = note->tag;
    job->sent = note->sent;
    job->littered = true;
    parcel_set(wb, &job->noted, &(struct parcel){inode->blob, note->edition, 0});
    job_owe(job, &job->noted);
    return 0;
}

/* -EEXIST if a later note has the path. */
static int adopt(struct writeback *wb, uint64_t number, const struct note *note, struct error *err)
{
    LOCKED(wb);
    struct inode *inode;
    int rc = make_inode(wb, note->path, &inode, err);
    if (rc < 0)
        return rc;
    rc = make_job(wb, inode, number, note, err);
    inode_unref(wb, inode, 1);
    return rc;
}

/* Data is not synced until it is written back, so a power cut can tear it: -EBADMSG. What was
 * appended after the note is cut off. */
static int check_data(struct writeback *wb, const struct note *note, struct error *err)
{
    struct blob blob = {.number = note->data};
    uint64_t hash = 0;
    int rc = blob_hash(wb, &blob, note->edition.size, &hash, err);
    XXH3_freeState(blob.hasher);
    if (rc == -EIO || (rc == 0 && hash != note->edition.hash))
        return -EBADMSG;
    if (rc < 0)
        return rc;
    AUTO_CLOSE int fd = spool_open_data(&wb->spool, note->data, O_WRONLY, err);
    if (fd >= 0 && ftruncate(fd, (off_t)note->edition.size) < 0)
        return fail(err, -errno, "cannot cut the unwritten copy of %s", note->path);
    return fd < 0 ? fd : 0;
}

static void set_note_aside(struct writeback *wb, uint64_t number, const char *what)
{
    spool_set_aside(&wb->spool, number, SPOOL_NOTE);
    log_say(&wb->context->log, LEVEL_ERROR,
            "the unwritten copy of %s is damaged, and is not written back: see %s/damaged", what,
            wb->spool.path);
}

static int apply_note(struct recovery *recovery, uint64_t number, const struct note *note,
                      struct error *err)
{
    struct writeback *wb = recovery->wb;
    unsigned char *fate = fate_of(recovery, note->data);
    int rc = !fate ? -EBADMSG : *fate == FATE_OWED ? -EEXIST : check_data(wb, note, err);
    if (rc == 0)
        rc = adopt(wb, number, note, err);
    if (rc == 0)
        *fate = FATE_OWED;
    if (rc == -EEXIST)
        spool_remove_note(&wb->spool, number);
    if (rc == -EBADMSG) {
        set_note_aside(wb, number, note->path);
        if (fate)
            *fate = FATE_DAMAGED;
    }
    return rc == -EEXIST || rc == -EBADMSG ? 0 : rc;
}

static int recover_note(struct recovery *recovery, uint64_t number, struct error *err)
{
    struct spool *spool = &recovery->wb->spool;
    struct spool_name name = spool_name(number, SPOOL_NOTE);
    AUTO_BYTES struct bytes text = {0};
    AUTO_CLOSE int fd = openat(spool->folder, name.text, O_RDONLY | O_CLOEXEC);
    int rc = fd < 0 ? -errno : io_read_all(fd, NOTE_LENGTH_MAX, &text);
    if (rc < 0 && rc != -EFBIG)
        return fail(err, rc, "cannot read %s/%s", spool->path, name.text);
    if (rc == 0 && text.length == 0) { /* the mount died while making it */
        spool_remove_note(spool, number);
        return 0;
    }
    struct note note;
    rc = rc < 0 ? -EBADMSG : note_decode(text.data, text.length, &note);
    if (rc == -EPROTONOSUPPORT)
        return fail_as(err, ERROR_CACHE, rc,
                       "%s holds unwritten files from a later release of Larder: mount with that "
                       "release to finish them",
                       spool->path);
    /* The view would take the bare mount point for the origin, and never see its return. */
    if (rc == 0 && note.mount_root && !recovery->wb->target.mount_root)
        return fail_as(err, ERROR_SOURCE, -ENOTCONN,
                       "the origin is away: mount its filesystem on %s first, so that the "
                       "unwritten files in %s can go there",
                       recovery->wb->target.location, spool->path);
    if (rc == 0)
        return apply_note(recovery, number, &note, err);
    set_note_aside(recovery->wb, number, "a file");
    recovery->in_doubt = true;
    return 0;
}

static void sweep_data(const struct recovery *recovery)
{
    for (size_t i = 0; i < recovery->data_count; i++) {
        if (recovery->fates[i] == FATE_OWED)
            continue;
        if (recovery->fates[i] == FATE_DAMAGED || recovery->in_doubt)
            spool_set_aside(&recovery->wb->spool, recovery->data[i], SPOOL_DATA);
        else
            spool_remove_data(&recovery->wb->spool, recovery->data[i]);
    }
}

int state_recover(struct writeback *wb, struct error *err)
{
    AUTO_BYTES struct bytes data = {0};
    AUTO_BYTES struct bytes notes = {0};
    int rc = spool_list(&wb->spool, SPOOL_DATA, &data, err);
    if (rc == 0)
        rc = spool_list(&wb->spool, SPOOL_NOTE, &notes, err);
    if (rc < 0)
        return rc;
    size_t data_count = data.length / sizeof(uint64_t);
    AUTO_FREE unsigned char *fates = calloc(data_count + 1, 1);
    if (!fates)
        return fail_memory(err);

    struct recovery recovery = {wb, (const void *)data.data, data_count, fates, false};
    const uint64_t *numbers = (const void *)notes.data;
    for (size_t i = notes.length / sizeof *numbers; rc == 0 && i-- > 0;)
        rc = recover_note(&recovery, numbers[i], err);
    if (rc == 0)
        sweep_data(&recovery);
    return rc;
}
