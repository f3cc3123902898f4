#include "archive/lib/entries.h"

#include "archive/names.h"
#include "base/cancel.h"

#include <sys/stat.h>

static int take_decoded(struct entries *entries, struct libreader *reader, struct names *names,
                        struct new_member *member, struct error *err)
{
    AUTO_BYTES struct bytes path = {0}, link = {0}, hard_link = {0};
    const char **texts[] = {&member->path, &member->link, &member->hard_link};
    struct bytes *decoded[] = {&path, &link, &hard_link};
    for (size_t i = 0; names && i < COUNT_OF(texts); i++) {
        if (!*texts[i] || !**texts[i])
            continue;
        int result = names_decode(names, *texts[i], strlen(*texts[i]), decoded[i], err);
        if (result)
            return result;
        *texts[i] = decoded[i]->data;
    }
    return entries->take(entries, reader, member, err);
}

static int take_all(struct entries *entries, struct libreader *reader, struct names *names,
                    struct error *err)
{
    for (;; entries->count++) {
        struct new_member member;
        int result = cancelled() ? fail_cancelled(err) : libreader_next(reader, &member, err);
        if (result <= 0)
            return result;
        if (!(member.mode & S_IFMT))
            member.mode |= S_IFREG;
        if (!S_ISREG(member.mode))
            member.size = 0;
        result = take_decoded(entries, reader, names, &member, err);
        if (result)
            return result;
    }
}

int entries_walk(struct entries *entries, struct libreader *reader, struct error *err)
{
    const char *encoding = entries->input->context->settings.encoding;
    struct names *names = NULL;
    struct error cause;
    int result = encoding ? names_open(encoding, NULL, &names, &cause) : 0;
    result = result ? result : take_all(entries, reader, names, &cause);
    names_close(names);
    if (!result)
        return 0;
    if (cause.kind != ERROR_DAMAGED || !entries->count)
        return error_copy(err, &cause);
    builder_warn(entries->builder, "%s; only what is whole is shown", cause.text);
    entries->broken = true;
    return 0;
}

int entries_walk_file(struct entries *entries, enum libreader_format format, struct error *err)
{
    AUTO_LIBREADER struct libreader *reader = NULL;
    int result = libreader_open(format, entries->input->file, &reader, err);
    return result ? result : entries_walk(entries, reader, err);
}
