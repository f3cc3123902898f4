#include "mount/control_json.h"

#include "base/bytes.h"
#include "base/text.h"

#include <sys/stat.h>

json_t *json_name(const char *name)
{
    AUTO_BYTES struct bytes text = {0};
    for (size_t at = 0, length = strlen(name); at < length;) {
        size_t step = utf8_length(name + at, length - at);
        if (step)
            bytes_add(&text, name + at, step);
        else
            bytes_printf(&text, "\\x%02x", (unsigned char)name[at]);
        at += step ? step : 1;
    }
    return text.failed ? NULL : json_string(text.data ? text.data : "");
}

json_t *json_count(uint64_t value)
{
    return json_integer((json_int_t)min_u64(value, INT64_MAX));
}

uint64_t json_count_at(const json_t *object, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

const char *json_text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

uint64_t pid_namespace(void)
{
    struct stat status;
    return stat("/proc/self/ns/pid", &status) == 0 ? status.st_ino : 0;
}
