/* What the handlers of a writable mount share. Each is described in <fuse_lowlevel.h>. */
#pragma once

#include "mount/rw.h"

/* request_begin() for these handlers. */
struct writeback *rw_begin(fuse_req_t request);

/* Replies with success, or with the failure. */
void rw_reply(fuse_req_t request, int result, const struct error *err);

/* Gives back references to one of the kernel's nodes. */
void rw_release_node(struct mount *mount, uint64_t id, uint64_t count);

/* rw_files.c */
struct handle *rw_handle_of(const struct fuse_file_info *file);
int rw_open_handle(fuse_req_t request, fuse_ino_t id, int flags, struct handle **out,
                   struct error *err);
void rw_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file);
void rw_create_file(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                    struct fuse_file_info *file);
void rw_read(fuse_req_t request, fuse_ino_t id, size_t length, off_t offset,
             struct fuse_file_info *file);
void rw_write(fuse_req_t request, fuse_ino_t id, const char *buffer, size_t length, off_t offset,
              struct fuse_file_info *file);
void rw_flush(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file);
void rw_fsync(fuse_req_t request, fuse_ino_t id, int data_only, struct fuse_file_info *file);
void rw_release(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file);
void rw_lseek(fuse_req_t request, fuse_ino_t id, off_t offset, int whence,
              struct fuse_file_info *file);

/* rw_folders.c */
void rw_opendir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file);
void rw_readdir(fuse_req_t request, fuse_ino_t id, size_t size, off_t cookie,
                struct fuse_file_info *file);
void rw_readdirplus(fuse_req_t request, fuse_ino_t id, size_t size, off_t cookie,
                    struct fuse_file_info *file);
void rw_fsyncdir(fuse_req_t request, fuse_ino_t id, int data_only, struct fuse_file_info *file);
void rw_releasedir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file);

/* Frees those that the kernel never released. */
void rw_free_open_folders(struct rw *rw);
