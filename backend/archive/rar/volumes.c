#include "archive/rar/volumes.h"

#include "archive/rar/walk.h"
#include "archive/volume.h"
#include "base/text.h"

#include <stdio.h>
#include <strings.h>

/* So many missing volumes in a row end the search. */
#define GAP_MAX 3

static bool is_digit(char letter)
{
    return letter >= '0' && letter <= '9';
}

/* Where the N starts in x.partN.rar; NULL in any other name. */
static char *part_number(char *name)
{
    char *dot = strrchr(name, '.'), *number = dot;
    while (number && number > name && is_digit(number[-1]))
        number--;
    return number != dot && number - name >= 4 && strncasecmp(number - 4, "part", 4) == 0 ? number
                                                                                          : NULL;
}

bool rar_next_name(char name[NAME_MAX + 1])
{
    char *number = part_number(name), *dot = strrchr(name, '.');
    char next[NAME_MAX + 2];
    int stem = dot ? (int)(dot - name) : (int)strlen(name), length;
    bool capitals = dot && dot[1] >= 'A' && dot[1] <= 'Z';
    if (number && dot) {
        bool program = strcasecmp(dot, ".exe") == 0 || strcasecmp(dot, ".sfx") == 0;
        length = snprintf(next, sizeof next, "%.*s%0*lu%s", (int)(number - name), name,
                          (int)(dot - number), strtoul(number, NULL, 10) + 1,
                          program ? capitals ? ".RAR" : ".rar" : dot);
    } else if (dot && strlen(dot) == 4 && is_digit(dot[2]) && is_digit(dot[3])) {
        unsigned long count = strtoul(dot + 2, NULL, 10) + 1;
        if (count == 100 && (dot[1] == 'z' || dot[1] == 'Z'))
            return false;
        length = snprintf(next, sizeof next, "%.*s.%c%02lu", stem, name, dot[1] + (count == 100),
                          count % 100);
    } else {
        length = snprintf(next, sizeof next, "%.*s.%c00", stem, name, capitals ? 'R' : 'r');
    }
    if (length > NAME_MAX)
        return false;
    memcpy(name, next, (size_t)length + 1);
    return true;
}

/* 1, 0 or an error. RAR5 encrypts even this, and then only the name can tell. */
static int is_volume(const struct input *input, char *name, struct error *err)
{
    AUTO_WALK struct rar_walk walk = {.input = input};
    struct rar_header header;
    struct error cause;
    int result = rar_walk_enter(&walk, input->file, &cause);
    if (result > 0)
        result = rar_walk_next(&walk, &header, &cause);
    if (result <= 0)
        return !result || cause.kind == ERROR_DAMAGED ? 0 : error_copy(err, &cause);
    return header.kind == RAR_CIPHER ? part_number(name) != NULL : header.is_volume;
}

int rar_gather(const struct input *input, struct volume_set *set, struct error *err)
{
    char name[NAME_MAX + 1];
    snprintf(name, sizeof name, "%s", input->name);
    int result = is_volume(input, name, err);
    if (result <= 0)
        return result;
    /* Given a later volume, start from the first if that is there. */
    struct error cause;
    char face[NAME_MAX + 1];
    result = volume_face(name, face) ? volume_set_add(set, face, NULL, &cause) : -ENOENT;
    if (!result)
        memcpy(name, face, sizeof name);
    else if (result == -ENOENT)
        result = volume_set_add(set, name, NULL, &cause);
    for (unsigned gap = 0;
         (!result || result == -ENOENT) && gap < GAP_MAX && rar_next_name(name);) {
        result = volume_set_add(set, name, NULL, &cause);
        gap = result ? gap + 1 : 0;
    }
    return result && result != -ENOENT ? error_copy(err, &cause) : 0;
}
