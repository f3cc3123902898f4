/* zip, read from its central directory, which is written by hand because no library tells where a
 * member's data lies. Compressed members of up to a chunk are laid end to end in an image; larger
 * ones are streams of their own; stored ones are read in place. */
#pragma once

#include "archive/format.h"

/* Its search() wants the directory at the very end, which an archive of another format that ends
 * in a stored zip does not have. */
extern const struct format zip_format;

/* The same with bytes after the directory too, such as a self-extractor's signature. */
extern const struct format padded_zip_format;
