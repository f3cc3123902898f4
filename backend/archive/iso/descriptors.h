/* The descriptors at the start of an image, which say what trees it has. */
#pragma once

#include "archive/iso/record.h"

bool iso_sniff(const unsigned char *head, size_t length);

/* Chooses the tree with the best names: Rock Ridge, else Joliet, else the plain one. Refuses an
 * image that has only UDF, and warns of one that has it too. */
int iso_choose_tree(struct source *file, struct builder *builder, struct iso_volume *volume,
                    uint64_t *root, struct error *err);

/* The first record of the directory at `offset`, which tells its length. */
int iso_read_dot(struct source *file, uint64_t offset, uint8_t record[UINT8_MAX], uint64_t *length,
                 struct error *err);
