/* Decoding a RAR group, by whichever library or program has its method. */
#pragma once

#include "archive/unpack/engine.h"

engine_open_fn rar_engine;
