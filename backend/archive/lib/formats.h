/* The formats whose headers libarchive reads. Data that is stored as it is gets read in place. */
#pragma once

#include "archive/tar.h"

extern const struct format ar_format, cab_format, cpio_format, rpm_format, xar_format;

/* As tar_scan(), and read with tar_reader_open() too. */
int cpio_scan(struct tape *tape, const struct input *input, struct builder *builder,
              struct error *err);
