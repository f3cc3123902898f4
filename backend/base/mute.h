/* For a loaded library that writes to standard error and has no switch to stop that. */
#pragma once

/* From now on, what the library that holds this address writes to stderr is discarded. The rest of
 * the process keeps its stderr. Call it once, before the library is used. */
void mute_library(const void *address);
