#include "writeback/retry.h"

static struct retry *retry_of(struct writeback *wb, pid_t thread)
{
    for (size_t i = 0; i < RETRY_SLOTS; i++)
        if (wb->retries[i].expected && wb->retries[i].thread == thread)
            return &wb->retries[i];
    return NULL;
}

bool retry_has_reserved(const struct writeback *wb, const struct inode *inode)
{
    for (size_t i = 0; i < RETRY_SLOTS; i++)
        if (wb->retries[i].reserved == inode->id)
            return true;
    return false;
}

void writeback_note_open(struct writeback *wb, pid_t thread, int result)
{
    LOCKED(wb);
    struct retry *retry = retry_of(wb, thread);
    if (retry)
        *retry = (struct retry){0};
    /* The oldest gives way: its thread may never come back. */
    if (result == -ESTALE)
        wb->retries[wb->refusals++ % RETRY_SLOTS] = (struct retry){true, thread, 0};
}

/* False if the file has lost its name already. */
static bool reserve(struct writeback *wb, pid_t thread, uint64_t id)
{
    LOCKED(wb);
    struct inode *inode = inode_by_id(wb, id);
    /* Whoever has the claim may have decided not to keep the content. */
    AUTO_CLAIM struct claim claim = {0};
    if (!retry_of(wb, thread) || claim_take(wb, inode, &claim, NULL) < 0)
        return true;
    struct retry *retry = retry_of(wb, thread);
    if (retry)
        retry->reserved = id;
    return inode->parent;
}

int writeback_lookup_for(struct writeback *wb, pid_t thread, uint64_t parent, const char *name,
                         struct node *out, struct error *err)
{
    for (;;) {
        int rc = writeback_lookup(wb, parent, name, out, err);
        if (rc < 0 || !writeback_owns(out->id) || !S_ISREG(out->stat.st_mode) ||
            reserve(wb, thread, out->id))
            return rc;
        writeback_release(wb, out->id, 1);
    }
}
