/* The numbers that `larder status` and the library report: the counters, and the cache's usage. */
#pragma once

#include "view/view.h"

/* Counting from 0; NULL after the last. */
const char *statistic_name(size_t index);

uint64_t statistic_value(struct view *view, size_t index);
