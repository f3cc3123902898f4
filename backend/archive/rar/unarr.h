/* libunarr, loaded on first use, for what libarchive cannot decode: solid RAR4, and RAR 2. */
#pragma once

#include "archive/unpack/engine.h"

/* `repacked` comes from rar_repack(). */
int unarr_engine(struct source *repacked, struct engine **out, struct error *err);
