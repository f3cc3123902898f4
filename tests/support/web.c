#include "support/web.h"

#include <fcntl.h>

void backdate(const char *path)
{
    run_ok("find", path, "-exec", "touch", "-h", "-d", "2020-02-03 04:05:00 UTC", "{}", "+");
}

void write_odd_names(const char *folder)
{
    static const char *const names[] = {
        "100%",       "%41",         "%2F",       "a:b",           "what?",          "no#1",
        "a+b",        "a b",         " leading",  "trailing ",     "a&amp;b",        "<i>",
        "it's \"x\"", "back\\slash", "a;b=c,[d]", "mailto:x",      "café",           "漫画 第1巻",
        "Привет",     "مرحبا",       "😀",         "d 1%#?/in+ner", "日本語/ü/a.txt",
    };
    for (size_t i = 0; i < COUNT_OF(names); i++)
        write_text(str("%s/%s", folder, names[i]), names[i]);
}

static void close_file(void *fd)
{
    close_at(fd);
}

int open_for_test(const char *path)
{
    int *fd = scratch_alloc(sizeof *fd);
    *fd = open(path, O_RDONLY | O_CLOEXEC);
    if (*fd < 0)
        fail_msg("cannot open %s: %s", path, strerror(errno));
    defer(close_file, fd);
    return *fd;
}

int read_part(int fd, const uint8_t *bytes, size_t length, uint64_t offset)
{
    uint8_t *buffer = scratch_alloc(length);
    for (size_t done = 0; done < length;) {
        ssize_t got = pread(fd, buffer, length - done, (off_t)(offset + done));
        if (got < 0)
            return errno;
        if (got == 0 || memcmp(buffer, bytes + offset + done, (size_t)got) != 0)
            fail_msg("wrong bytes, or none, %zu bytes into the part", done);
        done += (size_t)got;
    }
    return 0;
}
