/* Going from header to header through the volumes of a RAR archive. One thread at a time. */
#pragma once

#include "archive/rar/header.h"

/* Start from {.input = input}. */
struct rar_walk {
    const struct input *input;
    const struct rar_syntax *syntax;
    struct source *volume;
    uint64_t position; /* of the next header; past the end if the latest one's data is cut off */
    uint64_t data_at;  /* where that data starts */
    bool encrypted;    /* this volume's further headers are */
    struct rar_cipher cipher;
    const char *password; /* once one has worked */
    struct bytes raw, name, target;
};

#define AUTO_WALK __attribute__((cleanup(rar_walk_free)))

/* Moves to a volume's first header: 1, or 0 if it is not a RAR file, or an error. */
int rar_walk_enter(struct rar_walk *walk, struct source *volume, struct error *err);

/* 1 with a header, whose strings last until the next call; 0 at the end of the volume's bytes; or
 * an error, which is ERROR_DAMAGED if there is no sound header there. */
int rar_walk_next(struct rar_walk *walk, struct rar_header *header, struct error *err);

void rar_walk_free(struct rar_walk *walk);
