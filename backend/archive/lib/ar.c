/* ar, and so deb. A member's offset is where its data starts. */
#include "archive/lib/entries.h"
#include "archive/lib/formats.h"

/* The tables of symbols and of long names. */
static bool is_index(const char *name)
{
    return strcmp(name, "/") == 0 || strcmp(name, "//") == 0 || strcmp(name, "/SYM64/") == 0 ||
           starts_with_magic(name, strlen(name), "__.SYMDEF");
}

static int take(struct entries *entries, struct libreader *reader, struct new_member *member,
                struct error *err)
{
    (void)reader;
    if (!range_fits(member->offset, member->size, entries->input->file->size))
        return fail_cut_off(err);
    return is_index(member->path) ? 0 : builder_add(entries->builder, member, err);
}

static int scan(const struct input *input, struct builder *builder, struct error *err)
{
    struct entries entries = {.input = input, .builder = builder, .take = take};
    return entries_walk_file(&entries, LIB_AR, err);
}

static bool sniff(const unsigned char *head, size_t length)
{
    return starts_with_magic(head, length, "!<arch>\n");
}

const struct format ar_format = {.name = "ar", .sniff = sniff, .scan = scan, .open = tar_open};
