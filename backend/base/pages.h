/* Memory that is about to be filled. Where the kernel offers huge pages, it comes in those: in a
 * virtual machine, faulting in small ones can cost more than decoding into them. Any thread. */
#pragma once

#include "base/util.h"

#define HUGE_PAGE (2 * MIB)

/* Like malloc(). */
void *pages_alloc(size_t size);

/* One huge page's worth, any part of which munmap() gives back. NULL without memory. */
char *pages_map(void);
