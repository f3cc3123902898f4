/* Every decoder, behind the interface of base/codecs.h. */
#pragma once

#include "base/codecs.h"

extern const struct codecs all_codecs;
