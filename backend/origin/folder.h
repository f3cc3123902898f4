/* What the two halves of the folder origin share: folder.c answers about names, and folder_file.c
 * reads files. */
#pragma once

#include "base/context.h"
#include "base/list.h"
#include "base/tree.h"

struct folder {
    struct tree tree;
    struct context *context;
    char *hidden; /* the cache folder's path within this one, if it lies inside */

    pthread_mutex_t lock; /* never held across I/O */
    /* The root, or the folder that holds it if it is a file; -1 until it has been reached. After
     * that the number stays, and `filesystem` and `file_name` do not change. */
    atomic_int root;
    long filesystem;
    const char *file_name;
    _Atomic dev_t device;

    struct link open_files; /* under lock; those with a descriptor, longest unused first */
    size_t open_count;      /* under lock */
};

/* The first letter of a version says where the file is. */
#define VERSION_LOCAL 'l'
#define VERSION_NETWORK 'n'
#define VERSION_MAX 96

void folder_version(const struct statx *status, bool network, char out[VERSION_MAX]);

/* statx() that follows no symlink, and takes no cached answer from a network filesystem. */
int folder_statx(int at, const char *name, bool network, struct statx *out);

/* Opens a path of the tree. Returns the descriptor, or -ENOENT if the path leads nowhere. */
int folder_open_path(struct folder *folder, const char *path, int flags, struct error *err);

int folder_file_open(struct tree *tree, const char *path, const struct item *item,
                     struct source **out, struct error *err);
