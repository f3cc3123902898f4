/* What both ends of the control channel put into their messages. */
#pragma once

#include <jansson.h>
#include <stdint.h>

/* Any bytes as a string: those that are not UTF-8 are spelled \xNN. NULL without memory. */
json_t *json_name(const char *name);

json_t *json_count(uint64_t value);

/* 0 and "" stand in for what is missing. */
uint64_t json_count_at(const json_t *object, const char *key);
const char *json_text_at(const json_t *object, const char *key);

/* Process ids mean the same to two processes only if this does. */
uint64_t pid_namespace(void);
