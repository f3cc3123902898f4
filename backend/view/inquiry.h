/* Putting one question to the origin. Blocks; any thread. */
#pragma once

#include "view/answer.h"

/* `known` is the previous answer, or NULL; if the origin confirms it, it is given again. "Not
 * found" is an answer too. A remote listing is completed with the sizes that it lacks. */
int inquire(struct context *context, struct tree *tree, enum question question, const char *path,
            struct answer *known, struct answer **out, struct error *err);
