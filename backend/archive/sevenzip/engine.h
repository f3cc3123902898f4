/* Decoding a 7z folder. AES is taken off first. What is left goes to liblzma if that can do it, or
 * else, as an archive of its own with one file, to libarchive or to an installed 7-Zip. */
#pragma once

#include "archive/unpack/engine.h"

/* A note is the folder's description, its coders' sizes, and its packed streams' place and sizes,
 * all as 7z writes them. */
int sevenzip_unpack(struct context *context, struct source *file, struct fields note,
                    const char *password, struct engine **out, struct error *err);

engine_open_fn sevenzip_engine;
