/* Files that zisofs has compressed: a header, the places of the blocks, and each block by zlib. */
#pragma once

#include "archive/unpack/engine.h"

engine_open_fn zisofs_engine;
