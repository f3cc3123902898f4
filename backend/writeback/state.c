#include "writeback/state.h"

#include "writeback/blob.h"
#include "writeback/inode.h"

struct writeback *state_lock(struct writeback *wb)
{
    pthread_mutex_lock(&wb->lock);
    return wb;
}

static void take_list(struct link *to, struct link *from)
{
    list_init(to);
    list_append(from, to);
    list_remove(from);
}

void state_unlock(struct writeback *wb)
{
    struct link blobs, inodes;
    take_list(&blobs, &wb->dead_blobs);
    take_list(&inodes, &wb->dead_inodes);
    pthread_mutex_unlock(&wb->lock);

    for (struct link *at = blobs.next, *next; at != &blobs; at = next) {
        next = at->next;
        blob_dispose(wb, CONTAINER_OF(at, struct blob, link));
    }
    for (struct link *at = inodes.next, *next; at != &inodes; at = next) {
        next = at->next;
        inode_dispose(wb, CONTAINER_OF(at, struct inode, sibling));
    }
}

void state_unlock_at(struct writeback *const *wb)
{
    state_unlock(*wb);
}
